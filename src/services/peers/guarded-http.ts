import type { IncomingHttpHeaders } from 'node:http';
import { pipeline, type Readable, Transform } from 'node:stream';
import type { Agent } from 'undici';
import { forbidden, MatrixError } from '../../matrix/errors.js';
import { onAbort } from '../../support/on-abort.js';
import { VERSION } from '../../support/version.js';
import type { Homeserver } from '../context/homeserver.js';
import { Connector, ForbiddenAddress, type Locate } from './connector.js';

const DEFAULT_TIMEOUT_MS = 30_000;
const DEFAULT_MAX_BYTES = 10 * 1024 * 1024;
const REDIRECTS = [301, 302, 303, 307, 308];

export interface HttpOptions {
  readonly method?: 'GET' | 'HEAD' | 'POST' | 'PUT' | 'DELETE' | undefined;
  /** With lower-case names. */
  readonly headers?: Readonly<Record<string, string>> | undefined;
  readonly body?: string | Uint8Array | undefined;
  /** For the whole exchange, with its redirects and its body. 30 seconds by default. */
  readonly timeoutMs?: number | undefined;
  /** The body fails with `M_TOO_LARGE` beyond this. 10 MiB by default. */
  readonly maxBytes?: number | undefined;
  /** 5 for a GET by default, and otherwise none. One more is returned as the response. */
  readonly maxRedirects?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** Read it or destroy it. */
  readonly body: Readable;
  bytes(): Promise<Buffer>;
}

/** No answer came. What went wrong is only in `cause`, so that users cannot map a network with it. */
export class Unreachable extends MatrixError {
  constructor(
    name: string,
    override readonly cause?: unknown,
  ) {
    super(502, 'M_UNKNOWN', `${name} cannot be reached`);
  }
}

/** Whether a request failed for want of a socket here, which says nothing about the other server. */
export function isOwnShortage(error: unknown): boolean {
  const cause = error instanceof Unreachable ? (error.cause as NodeJS.ErrnoException | undefined) : undefined;
  return ['EMFILE', 'ENFILE', 'ENOBUFS'].includes(cause?.code ?? '');
}

function limitTo(maxBytes: number): Transform {
  let size = 0;
  return new Transform({
    transform(chunk: Buffer, _encoding, done) {
      size += chunk.length;
      if (size <= maxBytes) done(null, chunk);
      else done(new MatrixError(502, 'M_TOO_LARGE', `The answer has more than ${maxBytes} bytes`));
    },
  });
}

function parseUrl(text: string | URL, base?: URL): URL {
  const url = URL.canParse(String(text), base?.href) ? new URL(text, base) : undefined;
  if (url?.protocol === 'https:' || url?.protocol === 'http:') return url;
  throw new MatrixError(base ? 502 : 400, base ? 'M_UNKNOWN' : 'M_INVALID_PARAM', 'That is no HTTP or HTTPS URL');
}

/** HTTP to places that others choose. It throws only MatrixErrors: 403 for a private address, and 502 for no answer. */
export class GuardedHttp {
  readonly #connector: Connector;
  readonly #agents = new Map<Locate | undefined, Promise<Agent>>();
  readonly #inFlight = new Set<() => void>();

  constructor(readonly server: Homeserver) {
    this.#connector = new Connector(server);
    server.stopping.addEventListener('abort', () => {
      for (const abort of this.#inFlight) abort();
      this.#connector.close();
    });
  }

  /** Follows redirects, each behind the guard. `url` in the result is where they led. */
  async request(target: string | URL, options: HttpOptions = {}): Promise<HttpResponse & { readonly url: URL }> {
    const { method = 'GET', timeoutMs = DEFAULT_TIMEOUT_MS, maxRedirects = method === 'GET' ? 5 : 0 } = options;
    const deadlineMs = Date.now() + timeoutMs;
    let { headers } = options;
    for (let url = parseUrl(target), redirects = 0; ; redirects++) {
      const hop = { ...options, headers, timeoutMs: Math.max(1, deadlineMs - Date.now()) };
      const response = await this.exchange(url.origin, url.pathname + url.search, hop);
      const { location } = response.headers;
      const isRedirect = REDIRECTS.includes(response.status) && typeof location === 'string';
      if (!isRedirect || redirects >= maxRedirects) return { ...response, url };
      response.body.destroy();
      const next = parseUrl(location, url);
      if (next.origin !== url.origin) {
        const { authorization: _authorization, cookie: _cookie, host: _host, ...harmless } = headers ?? {};
        headers = harmless;
      }
      url = next;
    }
  }

  /** One request, with its path sent exactly as given. */
  async exchange(origin: string, path: string, options: HttpOptions, locate?: Locate): Promise<HttpResponse> {
    const { method = 'GET', timeoutMs = DEFAULT_TIMEOUT_MS, maxBytes = DEFAULT_MAX_BYTES } = options;
    const failure = (error: unknown): MatrixError => {
      if (error instanceof ForbiddenAddress) return forbidden('This server does not connect to private addresses');
      return error instanceof MatrixError ? error : new Unreachable(origin, error);
    };
    const { signal, aborted, release } = this.#watch(timeoutMs, options.signal);
    try {
      const headers = { 'user-agent': `Engram/${VERSION}`, ...options.headers };
      const limits = { signal, headersTimeout: 0, bodyTimeout: 0 };
      const sending = this.#agent(locate).then((agent) =>
        agent.request({ origin, path, method, headers, body: options.body ?? null, ...limits }),
      );
      // undici heeds the signal only once it has a connection.
      const response = await Promise.race([sending, aborted]);
      const body = pipeline(response.body, limitTo(maxBytes), release).on('error', () => {});
      const bytes = (): Promise<Buffer> =>
        body.toArray().then(Buffer.concat, (error) => Promise.reject(failure(error)));
      return { status: response.statusCode, headers: response.headers, body, bytes };
    } catch (error) {
      release();
      throw failure(error);
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#agents.values()].map(async (agent) => (await agent).destroy()));
  }

  #watch(timeoutMs: number, given?: AbortSignal): { signal: AbortSignal; aborted: Promise<never>; release(): void } {
    const controller = new AbortController();
    const { signal } = controller;
    const aborted = new Promise<never>((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
    const abort = (): void => controller.abort();
    const timer = setTimeout(() => controller.abort(new Error(`No answer within ${timeoutMs} ms`)), timeoutMs);
    if (given?.aborted || this.server.stopping.aborted) abort();
    const stopListening = given && onAbort(given, abort);
    this.#inFlight.add(abort);
    const release = (): void => {
      clearTimeout(timer);
      stopListening?.();
      this.#inFlight.delete(abort);
    };
    return { signal, aborted, release };
  }

  #agent(locate: Locate | undefined): Promise<Agent> {
    const agent = this.#agents.get(locate) ?? this.#connector.createAgent(locate);
    this.#agents.set(locate, agent);
    return agent;
  }
}
