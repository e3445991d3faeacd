import { newRecord } from '../../log/record.js';
import { invalidParam, MatrixError } from '../../matrix/errors.js';
import { emailAddresses, ownerOfEmail } from '../../projections/views/email-addresses.js';
import { type ExternalId, externalIds, isSamePerson, ownerOfExternalId } from '../../projections/views/external-ids.js';
import type { Reader } from '../../store/reader.js';
import { requireEmail } from '../../support/email-address.js';
import type { Decision } from '../decision.js';

const MAX_OF_A_KIND = 20;
const MAX_ID_LENGTH = 1024;

/** What an account is known by, beside its user ID. A kind that is left out stays as it is. */
export interface Identities {
  readonly emails?: readonly string[] | undefined;
  readonly externalIds?: readonly ExternalId[] | undefined;
}

export const emailInUse = (): MatrixError =>
  new MatrixError(400, 'M_THREEPID_IN_USE', 'That e-mail address already belongs to an account');

/** Throws unless the account may have exactly these. */
export async function checkIdentities(views: Reader, userId: string, wanted: Identities): Promise<void> {
  const { emails = [], externalIds: ids = [] } = wanted;
  if (emails.length > MAX_OF_A_KIND) throw invalidParam(`An account may have ${MAX_OF_A_KIND} addresses at most`);
  if (ids.length > MAX_OF_A_KIND) throw invalidParam(`An account may have ${MAX_OF_A_KIND} external IDs at most`);
  for (const email of emails) {
    if (((await ownerOfEmail(views, requireEmail(email))) ?? userId) !== userId) throw emailInUse();
  }
  for (const id of ids) {
    if ([id.provider, id.subject].some((text) => text === '' || text.length > MAX_ID_LENGTH)) {
      throw invalidParam(`An external ID and its provider have from 1 to ${MAX_ID_LENGTH} characters`);
    }
    if (((await ownerOfExternalId(views, id)) ?? userId) !== userId) {
      throw new MatrixError(409, 'M_UNKNOWN', 'That external ID already belongs to an account');
    }
  }
}

async function replaceEmails(decision: Decision, userId: string, emails: readonly string[]): Promise<void> {
  const missing = new Set(emails.map(requireEmail));
  for (const { value, position } of await emailAddresses.of(decision.views, userId)) {
    if (missing.delete(value.address)) continue;
    decision.append(newRecord('EmailAddressRemoved', { userId, addedPosition: position }, { releases: [position] }));
  }
  for (const erasable of missing) decision.append(newRecord('EmailAddressAdded', { userId }, { erasable }));
}

async function replaceExternalIds(decision: Decision, userId: string, ids: readonly ExternalId[]): Promise<void> {
  const missing = new Set(ids.filter((id, index) => ids.findIndex((other) => isSamePerson(id, other)) === index));
  for (const { value, position } of await externalIds.of(decision.views, userId)) {
    // One whose issuer has become known is written again.
    const kept = [...missing].find((id) => isSamePerson(id, value) && (value.issuer || !id.issuer));
    if (kept && missing.delete(kept)) continue;
    decision.append(newRecord('ExternalIdRemoved', { userId, addedPosition: position }, { releases: [position] }));
  }
  for (const { provider, issuer, subject } of missing) {
    const erasable = JSON.stringify({ provider, issuer, subject });
    decision.append(newRecord('ExternalIdAdded', { userId }, { erasable }));
  }
}

/** Gives an account exactly these. The caller has the account's lock, and takes no other after this. */
export async function appendIdentities(decision: Decision, userId: string, wanted: Identities): Promise<void> {
  await decision.lock('identities');
  await checkIdentities(decision.views, userId, wanted);
  if (wanted.emails) await replaceEmails(decision, userId, wanted.emails);
  if (wanted.externalIds) await replaceExternalIds(decision, userId, wanted.externalIds);
}

/** The account's addresses, but for one. */
export async function otherEmails(views: Reader, userId: string, address: string): Promise<string[]> {
  return (await emailAddresses.of(views, userId)).map(({ value }) => value.address).filter((held) => held !== address);
}
