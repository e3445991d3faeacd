import type { Identities } from '../../ingest/accounts/identities.js';
import type { JsonObject } from '../../matrix/json.js';
import { emailAddresses } from '../../projections/views/email-addresses.js';
import { externalIds } from '../../projections/views/external-ids.js';
import type { Homeserver } from '../context/homeserver.js';

/** As the client API and the admin API show them. */
export async function threepidsOf({ views }: Homeserver, userId: string): Promise<JsonObject[]> {
  return (await emailAddresses.of(views, userId)).map(({ value: { address, addedMs, validatedMs } }) => ({
    medium: 'email',
    address,
    added_at: addedMs,
    validated_at: validatedMs,
  }));
}

/** As the admin API shows them. */
export async function externalIdsOf({ views }: Homeserver, userId: string): Promise<JsonObject[]> {
  const held = await externalIds.of(views, userId);
  return held.map(({ value }) => ({ auth_provider: value.provider, external_id: value.subject }));
}

/** Tools send empty lists with every change, which must keep working with a writer of the first release. */
export async function changesIdentities({ views }: Homeserver, userId: string, wanted: Identities): Promise<boolean> {
  const emails = wanted.emails && [...wanted.emails, ...(await emailAddresses.of(views, userId))];
  const ids = wanted.externalIds && [...wanted.externalIds, ...(await externalIds.of(views, userId))];
  return Boolean(emails?.length || ids?.length);
}
