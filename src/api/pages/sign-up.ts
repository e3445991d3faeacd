import type { EmailProof } from '../../ingest/accounts/email-proofs.js';
import type { Admission } from '../../ingest/deciders/accounts.js';
import { createAccountWithIdentities } from '../../ingest/deciders/identities.js';
import { forbidden } from '../../matrix/errors.js';
import { localpartOf } from '../../matrix/identifiers.js';
import { autoJoin } from '../../services/accounts/auto-join.js';
import { requestValidation, validatedEmail } from '../../services/accounts/email/validation.js';
import { Passwords } from '../../services/accounts/passwords.js';
import { availableUserId, registrationClosed } from '../../services/accounts/registration.js';
import { admissionBy } from '../../services/accounts/registration-tokens.js';
import { Secrets } from '../../services/context/secrets.js';
import { randomLetters } from '../../support/random.js';
import { html } from '../html/html.js';
import { nextOf, signIn } from '../html/member.js';
import { attempt, PageError, pagesOf } from '../html/page-routes.js';
import { PATHS } from '../html/paths.js';
import type { Visit } from '../html/visit.js';
import { newPasswordField, usernameField, waysIn } from '../html/ways-in.js';
import { button, field, named, problem } from '../html/widgets.js';
import { RateLimiter } from '../http/rate-limits.js';
import { defineModule } from '../modules/module.js';
import type { Reply } from '../modules/route.js';

const WAITING = `${PATHS.signUp}/confirm`;
const COOKIE = 'engram_sign_up';
const WAITING_SECONDS = 3600;

interface Application {
  readonly userId: string;
  readonly passwordHash: string;
  readonly admission: Admission;
  readonly next: string;
}

/** Until the address is confirmed the browser keeps all this, encrypted, and the log has nothing. */
interface Waiting extends Application {
  readonly email: string;
  readonly sid: string;
  readonly clientSecret: string;
}

const takesPasswords = ({ server: { settings } }: Visit): boolean =>
  settings.password_login && settings.registration !== 'closed';

function signUpPage(visit: Visit, advice?: string, status?: number): Reply {
  const { registration, identity_providers, email } = visit.server.settings;
  const next = nextOf(visit);
  const providers = identity_providers.filter((provider) => provider.create_accounts);
  const token = visit.field('token') || visit.query.string('token');
  const form =
    takesPasswords(visit) &&
    visit.form(
      visit.link(PATHS.signUp, { next }),
      usernameField(visit, visit.field('username')),
      email?.required &&
        field({
          name: 'email',
          label: 'E-mail address',
          type: 'email',
          value: visit.field('email'),
          autocomplete: 'email',
        }),
      newPasswordField(visit, 'password', 'Password'),
      registration === 'token' &&
        field({
          name: 'token',
          label: 'Registration token',
          value: token,
          hint: "This server's administrator gives you one.",
        }),
      button('Create account'),
    );
  const body = [
    problem(advice),
    !form &&
      providers.length === 0 &&
      html`<p>This server takes no new members here. Ask its administrator for an account.</p>`,
    waysIn(providers, ({ id }) => visit.link(`${PATHS.provider}/${id}`, { next }), form),
    html`<p class="aside">Have an account? <a href="${visit.link(PATHS.signIn, { next })}">Sign in</a></p>`,
  ];
  return visit.show({ title: 'Create an account', body, status });
}

async function applicationOf(visit: Visit): Promise<Application> {
  const { server } = visit;
  if (!takesPasswords(visit)) throw registrationClosed();
  server.service(RateLimiter).take('registration', visit.request.ip);
  const admission =
    server.settings.registration === 'open' ? {} : await admissionBy(server, visit.field('token').trim());
  if (!admission) throw forbidden('The registration token is not valid. Check it, or ask for a new one');
  const userId = await availableUserId(server, visit.field('username').trim());
  const passwordHash = await server.service(Passwords).hash(visit.field('password'));
  return { userId, passwordHash, admission, next: nextOf(visit) };
}

async function create(visit: Visit, { userId, passwordHash, admission, next }: Application, proof?: EmailProof) {
  const account = { userId, passwordHash, admission, displayName: localpartOf(userId) };
  await visit.server.submit(createAccountWithIdentities, { ...account, proof });
  await autoJoin(visit.server, userId, 'local');
  await signIn(visit, userId);
  return visit.redirect(visit.link(next));
}

async function sendMail(visit: Visit, application: Application): Promise<Reply> {
  const { server } = visit;
  const asked = { email: visit.field('email').trim(), clientSecret: randomLetters(24) };
  const nextLink = visit.baseUrl + WAITING;
  const sid = await requestValidation(server, { ...asked, purpose: 'register', ip: visit.request.ip, nextLink });
  const waiting: Waiting = { ...application, ...asked, sid };
  visit.setCookie(
    COOKIE,
    server.service(Secrets).issueTicket('sign-up', waiting, WAITING_SECONDS * 1000),
    WAITING_SECONDS,
  );
  return visit.redirect(visit.link(WAITING));
}

function waitingOf(visit: Visit): Waiting {
  const waiting = visit.server.service(Secrets).readTicket<Waiting>('sign-up', visit.cookie(COOKIE) ?? '')?.subject;
  if (waiting && takesPasswords(visit)) return waiting;
  const advice =
    'Go back to the browser in which you began, and press Continue there. After an hour, start again from your app.';
  throw new PageError(400, 'Finish where you began', advice);
}

async function waitingPage(visit: Visit, advice?: string, status?: number): Promise<Reply> {
  const waiting = waitingOf(visit);
  const { email, next } = waiting;
  const isConfirmed = (await validatedEmail(visit.server, 'register', waiting)) !== undefined;
  const body = [
    problem(advice),
    isConfirmed
      ? html`<p>${named(email)} is confirmed. Continue to create your account.</p>`
      : html`<p>We have sent a link to ${named(email)}. Open it and confirm, then come back here.</p>`,
    visit.form(visit.link(WAITING), button('Continue')),
    html`<p class="aside">No mail? Look among your spam, or <a href="${visit.link(PATHS.signUp, { next })}">start again</a>.</p>`,
  ];
  return visit.show({ title: isConfirmed ? 'One more step' : 'Check your e-mail', body, status });
}

export default defineModule((scope) => {
  const { server } = scope;
  const pages = pagesOf(scope);

  pages.get(PATHS.signUp, (visit) => signUpPage(visit));
  pages.post(PATHS.signUp, (visit) =>
    attempt(
      async () => (server.settings.email?.required ? sendMail : create)(visit, await applicationOf(visit)),
      (advice, status) => signUpPage(visit, advice, status),
    ),
  );

  pages.get(WAITING, (visit) => waitingPage(visit));
  pages.post(WAITING, (visit) =>
    attempt(
      async () => {
        const waiting = waitingOf(visit);
        const proof = await validatedEmail(server, 'register', waiting);
        if (!proof) throw forbidden('The address is not confirmed yet. Open the link in the mail first');
        const reply = await create(visit, waiting, proof);
        visit.setCookie(COOKIE, '', 0);
        return reply;
      },
      (advice, status) => waitingPage(visit, advice, status),
    ),
  );
});
