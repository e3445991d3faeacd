import { type Commit, encodeCommit } from './commit.js';
import type { Entry, Record as Envelope } from './generated/types.js';
import { codecOf } from './record.js';

const envelopes = codecOf<Envelope>('Record');
const NOTHING = Buffer.alloc(0);

/** A record's permanent part with its body still encoded, which is cheap and needs no knowledge of its type. */
export const envelopeOf = ({ permanent }: Entry): Envelope => envelopes.decode(permanent);

export const isErased = ({ erasable, erasableDigest }: Entry): boolean =>
  erasable.length === 0 && erasableDigest.length > 0;

/** The commit without the erasable parts at these positions. It is the same object if it had none of them. */
export function withoutParts(commit: Commit, positions: Pick<ReadonlySet<number>, 'has'>): Commit {
  const { firstPosition, entries, chainHash } = commit;
  const kept = entries.map((entry, index) =>
    entry.erasable.length > 0 && positions.has(firstPosition + index)
      ? { permanent: entry.permanent, erasableDigest: entry.erasableDigest, erasable: NOTHING }
      : entry,
  );
  return kept.every((entry, index) => entry === entries[index]) ? commit : encodeCommit(firstPosition, kept, chainHash);
}
