import { requestResetLink } from '../../services/accounts/email/validation.js';
import { requirePasswordLogin } from '../../services/accounts/password-policy.js';
import { type Html, html } from '../html/html.js';
import { attempt, PageError, pagesOf } from '../html/page-routes.js';
import { PATHS } from '../html/paths.js';
import type { Visit } from '../html/visit.js';
import { button, field, named, problem } from '../html/widgets.js';
import { defineModule } from '../modules/module.js';
import type { Reply } from '../modules/route.js';

/** The sign-in page checks `next`. Here it is only handed back. */
const linkTo = (visit: Visit, path: string): string => visit.link(path, { next: visit.query.string('next') });

const wayBack = (visit: Visit): Html =>
  html`<p class="aside"><a href="${linkTo(visit, PATHS.signIn)}">Back to signing in</a></p>`;

function askForAddress(visit: Visit, advice?: string, status?: number): Reply {
  requirePasswordLogin(visit.server);
  if (!visit.server.settings.email) {
    throw new PageError(
      404,
      'Ask the administrator',
      'This server sends no e-mail. Its administrator can set a new password for you.',
    );
  }
  const value = visit.field('email');
  const address = field({
    name: 'email',
    label: 'E-mail address',
    type: 'email',
    autocomplete: 'email',
    value,
    focus: true,
  });
  const body = html`${problem(advice)}<p>Give the address of your account, and you will be sent a link to choose a new password.</p>
    ${visit.form(linkTo(visit, PATHS.forgot), address, button('Send the link'))}
    <p class="aside">If your account has no address, ask this server's administrator.</p>${wayBack(visit)}`;
  return visit.show({ title: 'Forgotten your password?', status, body });
}

async function sendLink(visit: Visit): Promise<Reply> {
  const email = visit.field('email');
  await requestResetLink(visit.server, email, visit.request.ip);
  const body = html`<p>If an account has the address ${named(email)}, a link is on its way there. It works for an hour.</p>
    <p class="quiet">If nothing comes in a few minutes, look in your spam folder, or
      <a href="${linkTo(visit, PATHS.forgot)}">try another address</a>.</p>${wayBack(visit)}`;
  return visit.show({ title: 'Check your mail', body });
}

export default defineModule((scope) => {
  const pages = pagesOf(scope);
  pages.get(PATHS.forgot, (visit) => askForAddress(visit));
  pages.post(PATHS.forgot, (visit) =>
    attempt(
      () => sendLink(visit),
      (advice, status) => askForAddress(visit, advice, status),
    ),
  );
});
