import type { EmailProof } from '../../ingest/accounts/email-proofs.js';
import type { Admission } from '../../ingest/deciders/accounts.js';
import { createAccountWithIdentities } from '../../ingest/deciders/identities.js';
import { forbidden } from '../../matrix/errors.js';
import { localpartOf } from '../../matrix/identifiers.js';
import { autoJoin } from '../../services/accounts/auto-join.js';
import { Passwords } from '../../services/accounts/passwords.js';
import { availableUserId, registrationClosed } from '../../services/accounts/registration.js';
import { admissionBy } from '../../services/accounts/registration-tokens.js';
import { AwaitedAddress, addressField } from '../html/awaited-address.js';
import { html } from '../html/html.js';
import { nextOf, signIn } from '../html/member.js';
import { attempt, pagesOf } from '../html/page-routes.js';
import { PATHS } from '../html/paths.js';
import type { Visit } from '../html/visit.js';
import { newPasswordField, usernameField, waysIn } from '../html/ways-in.js';
import { button, field, problem } from '../html/widgets.js';
import { RateLimiter } from '../http/rate-limits.js';
import { defineModule } from '../modules/module.js';
import type { Reply } from '../modules/route.js';

const WAITING = `${PATHS.signUp}/confirm`;

interface Application {
  readonly userId: string;
  readonly passwordHash: string;
  readonly admission: Admission;
  readonly next: string;
}

const awaited = new AwaitedAddress<Application>('register', WAITING);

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
      email && addressField(visit, { optional: !email.required }),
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
  // The server may have closed while the mail was on its way.
  if (!takesPasswords(visit)) throw registrationClosed();
  const account = { userId, passwordHash, admission, displayName: localpartOf(userId) };
  await visit.server.submit(createAccountWithIdentities, { ...account, proof });
  await autoJoin(visit.server, userId, 'local');
  await signIn(visit, userId);
  return visit.redirect(visit.link(next));
}

async function apply(visit: Visit): Promise<Reply> {
  const application = await applicationOf(visit);
  const { email } = visit.server.settings;
  if (!email || (!email.required && visit.field('email').trim() === '')) return create(visit, application);
  await awaited.begin(visit, application);
  return visit.redirect(visit.link(WAITING));
}

async function waitingPage(visit: Visit, advice?: string, status?: number): Promise<Reply> {
  const { title, text } = await awaited.status(visit);
  const again = visit.link(PATHS.signUp, { next: awaited.read(visit).rest.next });
  const body = [
    problem(advice),
    text,
    visit.form(visit.link(WAITING), button('Continue')),
    html`<p class="aside">No mail? Look among your spam, or <a href="${again}">start again</a>.</p>`,
  ];
  return visit.show({ title, body, status });
}

export default defineModule((scope) => {
  const pages = pagesOf(scope);

  pages.get(PATHS.signUp, (visit) => signUpPage(visit));
  pages.post(PATHS.signUp, (visit) =>
    attempt(
      () => apply(visit),
      (advice, status) => signUpPage(visit, advice, status),
    ),
  );

  pages.get(WAITING, (visit) => waitingPage(visit));
  pages.post(WAITING, (visit) =>
    attempt(
      () => awaited.finish(visit, (proof, application) => create(visit, application, proof)),
      (advice, status) => waitingPage(visit, advice, status),
    ),
  );
});
