import type { ClientAuth, Configuration, CustomFetch } from 'openid-client';
import type { IdentityProvider } from '../../../config/sign-in.js';
import { MatrixError } from '../../../matrix/errors.js';
import type { JsonObject } from '../../../matrix/json.js';
import { isSameProvider } from '../../../projections/views/external-ids.js';
import { messageOf } from '../../../support/operator-error.js';
import { randomLetters } from '../../../support/random.js';
import type { Homeserver } from '../../context/homeserver.js';
import { hashToken } from '../../context/secrets.js';

const TIMEOUT_SECONDS = 10;
const MAX_ANSWER_BYTES = 1024 * 1024;

/** What ties a provider's answer to the request for it. The browser keeps it, encrypted. */
export interface Checks {
  readonly state: string;
  readonly nonce: string;
  readonly verifier: string;
  readonly redirectUri: string;
}

interface Answer {
  readonly claims: JsonObject;
  /** Whether the provider can say when someone signed in. */
  readonly knowsAuthTime: boolean;
}

export const nameOfProvider = ({ id, name }: IdentityProvider): string => name ?? id;

/** Also by the name that Synapse gave it, which clients and links may still have. */
export function providerWithId({ settings }: Homeserver, id: string): IdentityProvider | undefined {
  const all = settings.identity_providers;
  return all.find((provider) => provider.id === id) ?? all.find((provider) => isSameProvider(provider.id, id));
}

/** Speaks OpenID Connect to the operator's providers. Their addresses are the operator's choice, so none is barred. */
export class IdentityProviders {
  readonly #discovering = new Map<string, Promise<Configuration>>();

  constructor(readonly server: Homeserver) {}

  /** Where to send the browser. With `again`, the provider is asked not to rely on its own cookie, and `max_age` makes it say whether it did. */
  async start(provider: IdentityProvider, baseUrl: string, again: boolean): Promise<{ url: string; checks: Checks }> {
    const [state, nonce, verifier] = [randomLetters(32), randomLetters(32), randomLetters(48)];
    const redirectUri = baseUrl + provider.callback_path;
    const url = await this.#ask(provider, (client, config) =>
      client.buildAuthorizationUrl(config, {
        redirect_uri: redirectUri,
        scope: provider.scopes.join(' '),
        state,
        nonce,
        code_challenge: hashToken(verifier),
        code_challenge_method: 'S256',
        ...(again && { prompt: 'login', max_age: '60' }),
      }),
    );
    return { url: url.href, checks: { state, nonce, verifier, redirectUri } };
  }

  /** What the provider says of the person who has come back with this query. */
  finish(provider: IdentityProvider, checks: Checks, query: URLSearchParams): Promise<Answer> {
    return this.#ask(provider, async (client, config) => {
      const tokens = await client.authorizationCodeGrant(config, new URL(`${checks.redirectUri}?${query}`), {
        expectedState: checks.state,
        expectedNonce: checks.nonce,
        pkceCodeVerifier: checks.verifier,
        idTokenExpected: true,
      });
      const claims = tokens.claims() as JsonObject & { sub: string };
      const { userinfo_endpoint, claims_supported } = config.serverMetadata();
      // Many providers keep the ID token small, and give the profile only here.
      const profile = userinfo_endpoint ? await client.fetchUserInfo(config, tokens.access_token, claims.sub) : {};
      const knowsAuthTime = Array.isArray(claims_supported) && claims_supported.includes('auth_time');
      return { claims: { ...(profile as JsonObject), ...claims }, knowsAuthTime };
    });
  }

  async #ask<T>(
    provider: IdentityProvider,
    work: (client: typeof import('openid-client'), config: Configuration) => T | Promise<T>,
  ): Promise<T> {
    try {
      return await work(await import('openid-client'), await this.#discover(provider));
    } catch (error) {
      // Not the whole error, which may hold tokens and claims.
      const { cause, error: code } = error as { cause?: unknown; error?: unknown };
      const reason = [messageOf(error), cause instanceof Error && cause.message, code].filter(Boolean).join(': ');
      this.server.logger.warn({ provider: provider.id, reason }, 'A sign-in through an identity provider failed');
      throw new MatrixError(502, 'M_UNKNOWN', `${nameOfProvider(provider)} did not answer as it should`);
    }
  }

  /** Not cached: asking each time is how a provider that is down gets a page from here, and not the browser's error. */
  #discover(provider: IdentityProvider): Promise<Configuration> {
    const found =
      this.#discovering.get(provider.id) ?? discover(provider).finally(() => this.#discovering.delete(provider.id));
    this.#discovering.set(provider.id, found);
    return found;
  }
}

const boundedFetch: CustomFetch = async (url, options) => {
  const response = await fetch(url, options as RequestInit);
  let bytes = 0;
  const counter = new TransformStream<Uint8Array, Uint8Array>({
    transform(part, onward) {
      bytes += part.length;
      if (bytes > MAX_ANSWER_BYTES) throw new Error(`The answer has more than ${MAX_ANSWER_BYTES} bytes`);
      onward.enqueue(part);
    },
  });
  return new Response(response.body?.pipeThrough(counter), response);
};

/**
 * The library escapes even `-`, `_` and `.`, which fails at a provider that does not decode the header. Left as they
 * are, they read the same either way.
 */
const basicAuth =
  (secret: string): ClientAuth =>
  (_provider, { client_id }, _body, headers) =>
    headers.set('authorization', `Basic ${btoa([client_id, secret].map(encodeURIComponent).join(':'))}`);

async function discover({ issuer, client_id, client_secret, client_auth_method }: IdentityProvider) {
  const client = await import('openid-client');
  const withSecret = client_auth_method === 'client_secret_post' ? client.ClientSecretPost : basicAuth;
  const url = new URL(issuer);
  return client.discovery(url, client_id, undefined, client_secret ? withSecret(client_secret) : client.None(), {
    timeout: TIMEOUT_SECONDS,
    [client.customFetch]: boundedFetch,
    execute: [client.enableNonRepudiationChecks, ...(url.protocol === 'http:' ? [client.allowInsecureRequests] : [])],
  });
}
