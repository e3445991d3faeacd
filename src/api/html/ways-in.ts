// What the pages for signing in, signing up and the fallback have in common.
import type { IdentityProvider } from '../../config/sign-in.js';
import type { JsonObject } from '../../matrix/json.js';
import { nameOfProvider } from '../../services/accounts/sso/providers.js';
import { type Content, html } from './html.js';
import type { Visit } from './visit.js';
import { field, linkButton } from './widgets.js';

/** A button for each provider, and then the form, if there is one. */
export function waysIn(
  providers: readonly IdentityProvider[],
  hrefOf: (provider: IdentityProvider) => string,
  form: Content,
): Content {
  const look = !form && providers.length === 1 ? 'primary' : 'plain';
  return [
    providers.map((provider) => linkButton(hrefOf(provider), `Continue with ${nameOfProvider(provider)}`, look)),
    providers.length > 0 && !!form && html`<p class="or">or</p>`,
    form,
  ];
}

export const credentialFields = ({ server }: Visit, username = ''): Content => [
  field({
    name: 'username',
    label: server.settings.email ? 'Username or e-mail address' : 'Username',
    value: username,
    autocomplete: 'username',
    focus: username === '',
  }),
  field({
    name: 'password',
    label: 'Password',
    type: 'password',
    autocomplete: 'current-password',
    focus: username !== '',
  }),
];

/** The `identifier` of a login, for a username, a user ID or an e-mail address. */
export const identifierOf = (typed: string): JsonObject =>
  typed.indexOf('@') > 0
    ? { type: 'm.id.thirdparty', medium: 'email', address: typed }
    : { type: 'm.id.user', user: typed };

export const usernameField = ({ server }: Visit, value: string | undefined): Content =>
  field({
    name: 'username',
    label: 'Username',
    value,
    autocomplete: 'username',
    focus: true,
    pattern: ' *[\\w.=\\/+\\-]+ *',
    hint: `Letters a to z, digits and . _ - = / +. You will be @username:${server.serverName}, which cannot be changed.`,
  });

export function newPasswordField({ server }: Visit, name: string, label: string): Content {
  const policy = server.settings.password_policy;
  const needs = [
    !!policy.minimum_length && `${policy.minimum_length} characters or more`,
    policy.require_uppercase && 'a capital letter',
    policy.require_lowercase && 'a small letter',
    policy.require_digit && 'a digit',
    policy.require_symbol && 'a symbol',
  ].filter((need) => typeof need === 'string');
  const hint = needs.length > 0 && `It needs ${new Intl.ListFormat('en-GB').format(needs)}.`;
  return field({ name, label, type: 'password', autocomplete: 'new-password', hint });
}
