import { confirmEmail, resetPassword } from '../../ingest/deciders/email-confirmations.js';
import { invalidParam } from '../../matrix/errors.js';
import { LINK_PATH, type OpenedLink, openLink } from '../../services/accounts/email/links.js';
import { Passwords } from '../../services/accounts/passwords.js';
import { type Content, html } from '../html/html.js';
import { attempt, PageError, pagesOf } from '../html/page-routes.js';
import { PATHS } from '../html/paths.js';
import { PAGES, type Visit } from '../html/visit.js';
import { newPasswordField } from '../html/ways-in.js';
import { button, checkbox, field, hidden, linkButton, named, problem, success } from '../html/widgets.js';
import { defineModule } from '../modules/module.js';
import type { Reply } from '../modules/route.js';

const tokenOf = (visit: Visit): string => visit.field('token') || (visit.query.string('token') ?? '');

const formOf = (visit: Visit, ...content: readonly Content[]): Content =>
  visit.form(visit.link(LINK_PATH), hidden('token', tokenOf(visit)), ...content);

async function requireLink(visit: Visit): Promise<OpenedLink> {
  const link = await openLink(visit.server, tokenOf(visit));
  if (typeof link === 'object') return link;
  if (link === 'used') {
    const advice =
      'If you have just confirmed it, all is well: go back to where you started. If not, ask for a new mail.';
    throw new PageError(410, 'This link has been used', advice);
  }
  const advice = html`A link works for an hour, and only if it was copied whole. Ask for a new mail where you started,
    or here if you have <a href="${visit.link(PATHS.forgot)}">forgotten your password</a>.`;
  throw new PageError(400, 'This link no longer works', advice);
}

function askToConfirm(
  visit: Visit,
  { purpose, email, userId = '' }: OpenedLink,
  advice?: string,
  status?: number,
): Reply {
  const { title, question, stake } = {
    add: {
      title: 'Confirm your address',
      question: html`Have you just asked to add ${named(email)} to your account?`,
      stake: 'Confirming would give your address to whoever asked.',
    },
    register: {
      title: 'Confirm your address',
      question: html`Are you creating an account with ${named(email)}?`,
      stake: 'Confirming would give your address to whoever asked.',
    },
    reset: {
      title: 'Reset your password',
      question: html`Have you just asked, in your app, to reset the password of ${named(userId)}?`,
      stake: 'Confirming would give your account to whoever asked.',
    },
  }[purpose];
  const body = html`${problem(advice)}<p>${question}</p>${formOf(visit, button('Yes, confirm'))}
    <p class="aside">If it was not you, close this page. ${stake}</p>`;
  return visit.show({ title, status, body });
}

/** The client chose `nextLink`, so nobody is sent there without seeing where it leads. */
function onward(visit: Visit, nextLink: string | undefined): Content {
  if (nextLink === undefined) return undefined;
  const isOurs = nextLink.startsWith(`${visit.baseUrl}${PAGES}/`);
  return linkButton(nextLink, isOurs ? 'Continue' : `Continue to ${new URL(nextLink).host}`);
}

async function confirm(visit: Visit, link: OpenedLink, sessionHash: string): Promise<Reply> {
  await visit.server.submit(confirmEmail, { ...link, sessionHash });
  const rest = { add: 'adding the address', register: 'creating your account', reset: 'setting your new password' };
  const body = html`<p>Now go back to the app or page where you started, to finish ${rest[link.purpose]}.</p>
    ${onward(visit, link.nextLink)}`;
  return visit.show({ title: 'Confirmed', body });
}

function askForPassword(visit: Visit, { userId = '' }: OpenedLink, advice?: string, status?: number): Reply {
  const form = formOf(
    visit,
    // Tells a password manager whose password this is.
    html`<input hidden name="username" autocomplete="username" value="${userId}">`,
    newPasswordField(visit, 'password', 'New password'),
    field({ name: 'again', label: 'New password again', type: 'password', autocomplete: 'new-password' }),
    checkbox(
      'sign_out',
      html`Sign out of all my devices<br><small>Do this if someone else may have your password. You will then need your
        recovery key to read old encrypted messages.</small>`,
      visit.field('sign_out') !== '',
    ),
    button('Set password'),
  );
  const body = html`${problem(advice)}<p>For ${named(userId)}.</p>${form}`;
  return visit.show({ title: 'Choose a new password', status, body });
}

async function setNewPassword(visit: Visit, link: OpenedLink): Promise<Reply> {
  const { server } = visit;
  if (visit.field('password') !== visit.field('again'))
    throw invalidParam('The two passwords differ. Type them again.');
  const passwordHash = await server.service(Passwords).hash(visit.field('password'));
  const logOut = visit.field('sign_out') !== '';
  await server.submit(resetPassword, { userId: link.userId ?? '', passwordHash, logOut, proof: link });
  const body = html`${success(logOut && 'All your devices have been signed out.')}
    <p>Go back to your app, and sign in with the new password.</p>
    ${linkButton(visit.link(PATHS.signIn), 'Or sign in to your account here')}`;
  return visit.show({ title: 'Your password is set', body });
}

/** The page behind every mailed link. Opening it changes nothing, because mail scanners open links too. */
export default defineModule((scope) => {
  const pages = pagesOf(scope);
  const ask = (visit: Visit, link: OpenedLink, advice?: string, status?: number): Reply =>
    (link.sessionHash ? askToConfirm : askForPassword)(visit, link, advice, status);

  // The others are where Synapse's links lead.
  for (const path of [
    LINK_PATH,
    '/_matrix/client/unstable/add_threepid/email/submit_token',
    '/_matrix/client/unstable/registration/:medium/submit_token',
  ]) {
    pages.get(path, async (visit) => ask(visit, await requireLink(visit)));
  }
  pages.post(
    LINK_PATH,
    async (visit) => {
      const link = await requireLink(visit);
      return attempt(
        () => (link.sessionHash ? confirm(visit, link, link.sessionHash) : setNewPassword(visit, link)),
        (advice, status) => ask(visit, link, advice, status),
      );
    },
    'registration',
  );
});
