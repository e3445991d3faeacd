import type { IdentityProvider } from '../../../config/sign-in.js';
import { type ExternalId, externalIds, isSamePerson } from '../../../projections/views/external-ids.js';
import type { Homeserver } from '../../context/homeserver.js';

/** The provider is named as Synapse's admin API names it. */
export const idAt = ({ id, issuer }: IdentityProvider, subject: string): ExternalId => ({
  provider: id === 'oidc' || id.startsWith('oidc-') ? id : `oidc-${id}`,
  issuer,
  subject,
});

export const idsOf = async ({ views }: Homeserver, userId: string): Promise<ExternalId[]> =>
  (await externalIds.of(views, userId)).map(({ value }) => value);

export const isAt = (provider: IdentityProvider, id: ExternalId): boolean =>
  isSamePerson(id, idAt(provider, id.subject));

/** The providers through which the user can sign in. */
export async function providersOf(server: Homeserver, userId: string): Promise<IdentityProvider[]> {
  const all = server.settings.identity_providers;
  const ids = all.length > 0 ? await idsOf(server, userId) : [];
  return all.filter((provider) => ids.some((id) => isAt(provider, id)));
}
