import type { Reader } from '../../store/reader.js';
import { PrivateIndex } from '../private-index.js';
import { defineView } from '../view.js';

/** A person at an identity provider. */
export interface ExternalId {
  /** What Synapse calls `auth_provider`. */
  readonly provider: string;
  /** Unknown for an ID that an administrator gave for a provider that was not configured. */
  readonly issuer?: string | undefined;
  readonly subject: string;
}

export const externalIds = new PrivateIndex<ExternalId>('external_ids', ({ subject }) => subject);

/** Synapse puts `oidc-` before the ID that an operator gives to a provider. */
export const isSameProvider = (a: string, b: string): boolean => a.replace(/^oidc-/, '') === b.replace(/^oidc-/, '');

const bare = (issuer: string): string => issuer.replace(/\/$/, '');

/** The issuers decide if both are known, so a provider may be renamed, and its name cannot pass to another issuer. */
export const isSamePerson = (a: ExternalId, b: ExternalId): boolean =>
  a.subject === b.subject &&
  (a.issuer && b.issuer ? bare(a.issuer) === bare(b.issuer) : isSameProvider(a.provider, b.provider));

/** The account may be deactivated. */
export async function ownerOfExternalId(views: Reader, id: ExternalId): Promise<string | undefined> {
  return (await externalIds.find(views, id.subject)).find(({ value }) => isSamePerson(value, id))?.userId;
}

export const externalIdsView = defineView({
  name: 'external_ids',
  version: 1,
  columns: externalIds.columns,
  records: ['ExternalIdAdded', 'ExternalIdRemoved'],
  async fold({ type, body, erasable, position }, draft) {
    const { userId } = body;
    if (type === 'ExternalIdRemoved') await externalIds.remove(draft, userId, body.addedPosition);
    else if (erasable) await externalIds.add(draft, { userId, position, value: JSON.parse(erasable) as ExternalId });
  },
});
