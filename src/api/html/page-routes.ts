import { MatrixError } from '../../matrix/errors.js';
import { RateLimiter } from '../http/rate-limits.js';
import type { ModuleScope } from '../modules/module.js';
import type { RateLimitName, Reply } from '../modules/route.js';
import { type Content, html } from './html.js';
import { type Page, Visit } from './visit.js';
import { problem } from './widgets.js';

const MAX_FORM_BYTES = 32 * 1024;

/** Ends a visit with a page that says what went wrong and what to do. */
export class PageError extends Error {
  constructor(
    readonly status: number,
    readonly title: string,
    readonly advice: Content,
  ) {
    super(title);
  }
}

/** An error of the protocol, as a sentence for a person. */
export function adviceFor({ status, message, extra }: MatrixError): string {
  if (status === 429) {
    const seconds = Math.ceil(Number(extra.retry_after_ms ?? 60_000) / 1000);
    return `There have been too many attempts. Wait ${seconds === 1 ? 'a second' : `${seconds} seconds`} and try again.`;
  }
  const sentence = message.replace(/\.?$/, '.');
  return status >= 500 ? `${sentence} Try again in a moment.` : sentence;
}

/** Does what a form asks. If the server refuses, `again` shows the form once more, with the reason. */
export async function attempt(
  work: () => Promise<Reply>,
  again: (advice: string, status: number) => Reply | Promise<Reply>,
): Promise<Reply> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof MatrixError)) throw error;
    // A 401 promises a challenge that browsers understand.
    return again(adviceFor(error), error.status === 401 ? 403 : error.status);
  }
}

function errorPage({ server, request }: Visit, error: unknown): Page {
  if (error instanceof PageError)
    return { status: error.status, title: error.title, body: html`<p>${error.advice}</p>` };
  if (error instanceof MatrixError) {
    const body = [problem(adviceFor(error)), html`<p>Go back, or start again from your app.</p>`];
    return { status: error.status === 401 ? 403 : error.status, title: 'That did not work', body };
  }
  server.logger.error({ err: error, path: request.raw.url?.split('?', 1)[0] }, 'A page failed');
  const body = html`<p>The fault is this server's. Try again, and tell its administrator if it keeps happening.</p>`;
  return { status: 500, title: 'Something went wrong', body };
}

const fileTooLarge = (maxBytes: number): PageError =>
  new PageError(413, 'That file is too large', `Go back, and choose one of ${maxBytes / 2 ** 20} MB or less.`);

const showError = (visit: Visit, error: unknown): Reply => visit.show(errorPage(visit, error));

export function requireOAuth({ server }: Visit): void {
  if (server.settings.oauth) return;
  throw new PageError(404, 'This server has no OAuth 2.0 sign-in', 'Go back to your app, and sign in there.');
}

type Handler<Path extends string> = (visit: Visit<Path>) => Reply | Promise<Reply>;

/**
 * Declares a module's pages. Each is rate-limited by address, and whatever it throws becomes a page. With `maxFileBytes`
 * their forms may have a file.
 */
export function pagesOf({ server, route }: ModuleScope, maxFileBytes = 0) {
  const declare =
    (method: 'GET' | 'POST') =>
    <Path extends string>(path: Path, handle: Handler<Path>, rateLimit: RateLimitName = 'general'): void =>
      route({
        method,
        path,
        auth: 'none',
        page: true,
        takesFile: maxFileBytes > 0,
        maxBodyBytes: MAX_FORM_BYTES + maxFileBytes,
        explain: (error, request) =>
          showError(new Visit(request), error.status === 413 && maxFileBytes > 0 ? fileTooLarge(maxFileBytes) : error),
        async handle(request) {
          const visit = new Visit(request);
          try {
            if (method === 'POST' && !visit.isOwnForm) {
              const advice = 'Go back, reload the page and try again. Your browser must accept cookies from this site.';
              throw new PageError(403, 'This form has expired', advice);
            }
            server.service(RateLimiter).take(rateLimit, request.ip);
            return await handle(visit);
          } catch (error) {
            return showError(visit, error);
          }
        },
      });
  return { get: declare('GET'), post: declare('POST') };
}
