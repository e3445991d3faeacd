import type { Reader } from '../../store/reader.js';
import { canonicalEmail } from '../../support/email-address.js';
import { PrivateIndex } from '../private-index.js';
import { defineView } from '../view.js';

export interface EmailAddress {
  readonly address: string;
  readonly addedMs: number;
  readonly validatedMs: number;
}

export const emailAddresses = new PrivateIndex<EmailAddress>('email_addresses', ({ address }) => address);

/** The user who has the address, however it is spelt. */
export async function ownerOfEmail(views: Reader, typed: string): Promise<string | undefined> {
  const address = canonicalEmail(typed);
  return address && (await emailAddresses.find(views, address))[0]?.userId;
}

export const emailAddressesView = defineView({
  name: 'email_addresses',
  version: 1,
  columns: emailAddresses.columns,
  records: ['EmailAddressAdded', 'EmailAddressRemoved', 'AccountDeactivated'],
  async fold({ type, body, erasable: address, position, timeMs }, draft) {
    const { userId } = body;
    if (type === 'AccountDeactivated') await emailAddresses.remove(draft, userId);
    else if (type === 'EmailAddressRemoved') await emailAddresses.remove(draft, userId, body.addedPosition);
    else if (address !== undefined) {
      const value = { address, addedMs: body.addedMs || timeMs, validatedMs: body.validatedMs || timeMs };
      await emailAddresses.add(draft, { userId, position, value });
    }
  },
});
