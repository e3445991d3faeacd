import { CALLBACK_PATHS, type IdentityProvider } from '../../config/sign-in.js';
import { forbidden } from '../../matrix/errors.js';
import { ownerOfExternalId } from '../../projections/views/external-ids.js';
import { type AuthSession, recordStage } from '../../services/accounts/auth-session.js';
import { ssoStage } from '../../services/accounts/auth-stages.js';
import { accountOf, createAccountFor, type Person, personOf } from '../../services/accounts/sso/people.js';
import { IdentityProviders, nameOfProvider } from '../../services/accounts/sso/providers.js';
import { Secrets } from '../../services/context/secrets.js';
import { html } from '../html/html.js';
import { isFresh, nextOf, signIn } from '../html/member.js';
import { attempt, PageError, pagesOf } from '../html/page-routes.js';
import { PATHS } from '../html/paths.js';
import { backFromProvider, providerFailed, requireProvider, sendToProvider } from '../html/provider-visit.js';
import { stagePassed } from '../html/stage-passed.js';
import type { Visit } from '../html/visit.js';
import { usernameField } from '../html/ways-in.js';
import { button, hidden, problem } from '../html/widgets.js';
import { defineModule } from '../modules/module.js';
import type { Reply } from '../modules/route.js';

const CHOOSING_MS = 15 * 60_000;

/** Someone who is back from a provider, and may have no account yet. */
interface Arrival {
  readonly person: Person;
  readonly next: string;
  readonly browserId: string;
}

function namePage(visit: Visit, ticket: string, username?: string, advice?: string, status?: number): Reply {
  const body = [
    problem(advice && `${advice} Choose another name.`),
    html`<p>This is your first visit here. Other people will find you by this name.</p>`,
    visit.form(
      visit.link(PATHS.chooseName),
      hidden('ticket', ticket),
      usernameField(visit, username),
      button('Create account'),
    ),
  ];
  return visit.show({ title: 'Choose a username', body, status });
}

async function goOn(visit: Visit, userId: string, { person, next }: Arrival): Promise<Reply> {
  await signIn(visit, userId, { signedInMs: person.provedMs ?? 0 });
  return visit.redirect(visit.link(next));
}

async function admit(visit: Visit, provider: IdentityProvider, person: Person, next: string): Promise<Reply> {
  const { server, browserId } = visit;
  const arrival: Arrival = { person, next, browserId };
  const userId = await accountOf(server, provider, person);
  if (userId) return goOn(visit, userId, arrival);
  if (!provider.create_accounts) throw forbidden("You have no account here. Ask this server's administrator for one");
  const ticket = server.service(Secrets).issueTicket('new member', arrival, CHOOSING_MS);
  const { username } = person;
  if (username === undefined) return namePage(visit, ticket);
  return attempt(
    async () => goOn(visit, await createAccountFor(server, person, username), arrival),
    (advice, status) => namePage(visit, ticket, username, advice, status < 500 ? 200 : status),
  );
}

async function confirm(visit: Visit, session: AuthSession, { id, provedMs = 0 }: Person): Promise<Reply> {
  const { server } = visit;
  if ((await ownerOfExternalId(server.views, id)) !== session.userId) {
    throw forbidden(`You signed in as someone other than ${session.userId}`);
  }
  if (!isFresh(provedMs)) throw forbidden('You were not asked to sign in again. Sign out at the provider first');
  await recordStage(server, session, ssoStage.type, {});
  return stagePassed(visit);
}

async function callback(visit: Visit): Promise<Reply> {
  const { provider, checks, errand, again } = backFromProvider(visit);
  try {
    if (visit.query.string('error') === 'access_denied') {
      throw forbidden(`The sign-in was cancelled or refused at ${nameOfProvider(provider)}`);
    }
    const providers = visit.server.service(IdentityProviders);
    const { claims, knowsAuthTime } = await providers.finish(provider, checks, visit.parameters);
    const told = personOf(provider, claims);
    // A provider that never gives a time is taken to have done as it was asked. If another gives none, it was not
    // asked: whoever is at the browser can take `prompt` and `max_age` out of the URL.
    const person = { ...told, provedMs: told.provedMs ?? (again && !knowsAuthTime ? Date.now() : undefined) };
    return await ('next' in errand
      ? admit(visit, provider, person, errand.next)
      : confirm(visit, errand.confirms, person));
  } catch (error) {
    return providerFailed(visit, provider, errand, error);
  }
}

export default defineModule((scope) => {
  const { server } = scope;
  const pages = pagesOf(scope);

  pages.get(`${PATHS.provider}/:id`, (visit) => {
    const provider = requireProvider(visit, visit.request.params.id);
    return sendToProvider(visit, provider, { next: nextOf(visit) }, visit.query.string('again') === 'true');
  });

  for (const path of CALLBACK_PATHS) pages.get(path, callback);

  pages.post(PATHS.chooseName, async (visit) => {
    const [ticket, username] = [visit.field('ticket'), visit.field('username').trim()];
    const arrival = server.service(Secrets).readTicket<Arrival>('new member', ticket)?.subject;
    if (arrival?.browserId !== visit.browserId || (await ownerOfExternalId(server.views, arrival.person.id))) {
      throw new PageError(400, 'This sign-in has expired', 'Start again from your app.');
    }
    return attempt(
      async () => goOn(visit, await createAccountFor(server, arrival.person, username), arrival),
      (advice, status) => namePage(visit, ticket, username, advice, status),
    );
  });
});
