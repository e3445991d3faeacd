const MAX_SKEW_MS = 60_000;

export const stampAt = (timeMs: number): number => timeMs * 1000;

/**
 * Orders typing and presence. A change carries its stamp to the other nodes, so they agree on it unless two changes
 * cross, and then a client that moves between nodes may hear of one twice.
 */
export class EphemeralClock {
  /** No change that this node knows of has a later stamp. */
  now = 0;

  /** The stamp for a change that starts on this node. */
  propose(): number {
    return Math.max(stampAt(Date.now()), this.now + 1);
  }

  /** The stamp under which this node keeps a change: after every token that it has given out or seen. */
  accept(proposed: number): number {
    this.now = Math.max(proposed, this.now + 1);
    return this.now;
  }

  /** Takes the stamp in a client's token. One that no node can have given out counts as 0. */
  witness(stamp: number): number {
    if (stamp <= this.now) return stamp;
    if (stamp > stampAt(Date.now() + MAX_SKEW_MS)) return 0;
    this.now = stamp;
    return stamp;
  }
}
