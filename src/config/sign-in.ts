import { type Static, Type } from '@sinclair/typebox';
import { OperatorError } from '../support/operator-error.js';
import { oneOf, section } from './schema.js';

const claim = (fallback: string) => Type.String({ default: fallback });

/** Providers of those who come from Synapse know the first already. */
export const CALLBACK_PATHS = ['/_synapse/client/oidc/callback', '/_matrix/engram/sso/callback'] as const;

const identityProvider = Type.Object(
  {
    id: Type.String({ pattern: '^[A-Za-z0-9._~-]{1,250}$', description: 'letters, digits and . _ ~ -' }),
    name: Type.Optional(Type.String({ minLength: 1 })),
    icon: Type.Optional(Type.String({ pattern: '^mxc://', description: 'an mxc:// URI' })),
    brand: Type.Optional(Type.String({ pattern: '^[a-z][a-z0-9_.-]{0,254}$', description: 'a name such as gitlab' })),
    issuer: Type.String(),
    client_id: Type.String({ minLength: 1, description: 'text, in quotes if it is all digits' }),
    client_secret: Type.Optional(Type.String({ minLength: 1 })),
    client_auth_method: oneOf(['client_secret_basic', 'client_secret_post'], 'client_secret_basic'),
    callback_path: oneOf(CALLBACK_PATHS, CALLBACK_PATHS[0]),
    scopes: Type.Array(Type.String({ minLength: 1 }), { default: ['openid', 'profile', 'email'] }),
    /** An empty name leaves that one out. */
    claims: section({
      subject: Type.String({ minLength: 1, default: 'sub' }),
      username: claim('preferred_username'),
      display_name: claim('name'),
      email: claim('email'),
    }),
    required_claims: Type.Record(Type.String(), Type.Union([Type.String(), Type.Number(), Type.Boolean()]), {
      default: {},
    }),
    trust_email: Type.Boolean({ default: false }),
    create_accounts: Type.Boolean({ default: true }),
    link_existing_accounts: Type.Boolean({ default: false }),
  },
  { additionalProperties: false },
);

export type IdentityProvider = Static<typeof identityProvider>;

export const signInSettings = {
  oauth: Type.Boolean({ default: false }),
  password_login: Type.Boolean({ default: true }),
  identity_providers: Type.Array(identityProvider, { default: [] }),
  trusted_client_urls: Type.Array(Type.String(), { default: [] }),
};

export const isLoopback = ({ hostname }: URL): boolean => /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);

function checkSecureUrl(key: string, text: string): void {
  const url = URL.parse(text);
  const isSecure = url?.protocol === 'https:' || (url?.protocol === 'http:' && isLoopback(url));
  if (isSecure && !/[?#]/.test(text) && !url.username && !url.password) return;
  throw new OperatorError(
    `The key "${key}" has a wrong value. Expected an https:// URL with no query. http:// is for loopback only.`,
  );
}

interface SignInSettings {
  readonly oauth: boolean;
  readonly identity_providers: readonly IdentityProvider[];
  readonly trusted_client_urls: readonly string[];
  readonly public_base_url?: string;
}

/** What a schema cannot say. */
export function checkSignInSettings(settings: SignInSettings): void {
  const { oauth, identity_providers: providers, public_base_url: baseUrl } = settings;
  if (baseUrl !== undefined && (oauth || providers.length > 0)) checkSecureUrl('public_base_url', baseUrl);
  for (const [index, { id, issuer, scopes }] of providers.entries()) {
    const key = `identity_providers[${index}]`;
    checkSecureUrl(`${key}.issuer`, issuer);
    if (providers.findIndex((other) => other.id === id) !== index) {
      throw new OperatorError(`The key "${key}.id" repeats "${id}". Give each provider an ID of its own.`);
    }
    if (!scopes.includes('openid')) throw new OperatorError(`The key "${key}.scopes" must include openid.`);
  }
  const index = settings.trusted_client_urls.findIndex((url) => !URL.canParse(url));
  if (index >= 0) {
    const expected = 'Expected a URL such as https://chat.example.org/.';
    throw new OperatorError(`The key "trusted_client_urls[${index}]" has a wrong value. ${expected}`);
  }
}
