import { hash } from 'node:crypto';
import { SigningKey } from '../../../dist/matrix/signing.js';

/**
 * The servers of an old room, by kind. The first takes joins and the second is a notary with no users.
 *
 * - `slow` answers late, and `lying` changes the events that it serves.
 * - `rotated` signed its past with a key that it now lists as old.
 * - `dead` refuses connections and `hanging` never answers. The notary has their keys.
 * - `lost` is dead, and nobody has its key.
 */
export const KINDS = ['resident', 'notary', 'live', 'slow', 'lying', 'rotated', 'dead', 'dead', 'hanging', 'lost'];

export const BEGINNING_MS = Date.UTC(2015, 0, 1);
/** When the dead servers died and the rotated ones changed their keys. */
const END_OF_PAST_MS = Date.UTC(2019, 0, 1);
const DAY_MS = 86_400_000;

export class OldServer {
  constructor(name, kind) {
    const keyOf = (id) => new SigningKey(name, `ed25519:${id}`, hash('sha256', `${name} ${id}`, 'buffer'));
    Object.assign(this, { name, kind, key: keyOf('now') });
    this.oldKey = kind === 'rotated' ? keyOf('then') : this.key;
    this.isAlive = !['dead', 'hanging', 'lost'].includes(kind);
  }

  keyAt = (timestampMs) => (timestampMs < END_OF_PAST_MS ? this.oldKey : this.key);

  /** The last list of keys that it published. */
  keys() {
    const { name, key, oldKey } = this;
    return key.signJson({
      server_name: name,
      valid_until_ts: this.isAlive ? Date.now() + DAY_MS : END_OF_PAST_MS,
      verify_keys: { [key.keyId]: { key: key.publicKey } },
      old_verify_keys: oldKey === key ? {} : { [oldKey.keyId]: { key: oldKey.publicKey, expired_ts: END_OF_PAST_MS } },
    });
  }
}
