import { canonicalJson, canonicalMember, sortedKeys } from './canonical-json.js';
import type { Json } from './json.js';
import type { UnsignedPdu } from './pdu.js';
import { isKept, redactContent } from './redaction.js';
import type { RoomVersion } from './room-versions.js';

const joined = (left: string, right: string): string => (left && right ? `${left},${right}` : left || right);
const optional = (key: string, value: Json | undefined): string =>
  value === undefined ? '' : canonicalMember(key, canonicalJson(value));

/** The canonical texts by which an event is hashed, signed and recorded. They share members, each written once. */
export class EventText {
  #whole = '';
  #stripped = '';
  // What redaction keeps, around the places of `hashes` and `signatures`.
  #first = '';
  #between = '';
  #last = '';

  constructor(pdu: UnsignedPdu, version: RoomVersion) {
    for (const key of sortedKeys(pdu)) {
      const value = pdu[key];
      if (value === undefined || key === 'hashes' || key === 'signatures' || key === 'unsigned') continue;
      const member = optional(key, value);
      let kept = isKept(key, version) ? member : '';
      if (key === 'content') kept = optional(key, redactContent(pdu, version));
      this.#whole = joined(this.#whole, member);
      if (kept !== member) this.#stripped = joined(this.#stripped, member);
      if (key < 'hashes') this.#first = joined(this.#first, kept);
      else if (key < 'signatures') this.#between = joined(this.#between, kept);
      else this.#last = joined(this.#last, kept);
    }
  }

  /** What the content hash covers. */
  get hashed(): string {
    return `{${this.#whole}}`;
  }

  /** The members that redaction removes or changes: `{...redacted, ...stripped}` is the event again. */
  get stripped(): string | undefined {
    return this.#stripped ? `{${this.#stripped}}` : undefined;
  }

  /** The redacted event. Without signatures it is what they and the reference hash cover. */
  redacted(hashes: Json | undefined, signatures?: Json): string {
    const start = joined(joined(this.#first, optional('hashes', hashes)), this.#between);
    return `{${joined(joined(start, optional('signatures', signatures)), this.#last)}}`;
  }
}
