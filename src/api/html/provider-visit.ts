import type { IdentityProvider } from '../../config/sign-in.js';
import { MatrixError } from '../../matrix/errors.js';
import type { AuthSession } from '../../services/accounts/auth-session.js';
import {
  type Checks,
  IdentityProviders,
  nameOfProvider,
  providerWithId,
} from '../../services/accounts/sso/providers.js';
import { Secrets, sameSecret } from '../../services/context/secrets.js';
import type { Reply } from '../modules/route.js';
import { html } from './html.js';
import { adviceFor, PageError } from './page-routes.js';
import { PATHS } from './paths.js';
import type { Visit } from './visit.js';
import { linkButton, problem } from './widgets.js';

const COOKIE = 'engram_provider';
const LIFETIME_SECONDS = 30 * 60;

/** Why a browser goes to a provider: to sign in and go on to a page, or to pass a stage of interactive authentication. */
export type Errand = { readonly next: string } | { readonly confirms: AuthSession };

interface ProviderVisit {
  readonly providerId: string;
  readonly checks: Checks;
  readonly errand: Errand;
  /** The provider was asked not to rely on its own cookie. */
  readonly again: boolean;
}

export function requireProvider({ server }: Visit, id: string): IdentityProvider {
  const provider = providerWithId(server, id);
  if (provider) return provider;
  throw new PageError(404, 'There is no such way to sign in', 'Go back, and choose another.');
}

/** Says what went wrong at a provider, and leads back to the other ways in. */
export function providerFailed(visit: Visit, provider: IdentityProvider, errand: Errand, error: unknown): Reply {
  if (!(error instanceof MatrixError)) throw error;
  const body = [
    problem(adviceFor(error)),
    error.status === 502 && html`<p>If it keeps happening, tell this server's administrator.</p>`,
    'next' in errand
      ? linkButton(visit.link(PATHS.signIn, { next: errand.next, again: 'true' }), 'Back to sign in', 'primary')
      : html`<p>Close this page, and start again from your app.</p>`,
  ];
  return visit.show({ title: `Could not sign in with ${nameOfProvider(provider)}`, body, status: error.status });
}

/** All that the way back needs is in a cookie, so any node can take it, and only from this browser. */
export async function sendToProvider(visit: Visit, provider: IdentityProvider, errand: Errand, again: boolean) {
  const { server } = visit;
  try {
    const { url, checks } = await server.service(IdentityProviders).start(provider, visit.baseUrl, again);
    const state: ProviderVisit = { providerId: provider.id, checks, errand, again };
    const cookie = server.service(Secrets).issueTicket('provider visit', state, LIFETIME_SECONDS * 1000);
    visit.setCookie(COOKIE, cookie, LIFETIME_SECONDS);
    return visit.redirect(url, visit.request.raw.method === 'POST' ? 303 : 302);
  } catch (error) {
    return providerFailed(visit, provider, errand, error);
  }
}

/** What this browser went to the provider for. An answer that it did not ask for is refused. */
export function backFromProvider(visit: Visit): Omit<ProviderVisit, 'providerId'> & { provider: IdentityProvider } {
  const secrets = visit.server.service(Secrets);
  const state = secrets.readTicket<ProviderVisit>('provider visit', visit.cookie(COOKIE) ?? '')?.subject;
  if (!state || !sameSecret(state.checks.state, visit.query.string('state') ?? '')) {
    const advice = 'It took too long, or began in another browser or tab. Start again from your app.';
    throw new PageError(400, 'This sign-in has expired', advice);
  }
  visit.setCookie(COOKIE, '', 0);
  return { ...state, provider: requireProvider(visit, state.providerId) };
}
