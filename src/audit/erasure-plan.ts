import { type ChainTip, EMPTY_TIP } from '../log/commit.js';
import { envelopeOf } from '../log/entries.js';
import type { Log } from '../log/log.js';
import { PositionSet } from '../support/position-set.js';

export interface ErasurePlan {
  /** The records whose erasable parts may go. Some may have none, or have lost it already. */
  readonly due: PositionSet;
  /** The last commit that the plan covers. The next plan can start after it. */
  readonly through: ChainTip;
}

export interface PlanOptions {
  /** The end of an earlier plan. */
  readonly after?: ChainTip | undefined;
  /** Releases up to this position are due whatever their time. */
  readonly atOnceThrough?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** What the log's records have released, up to a time. */
export async function planErasure(
  log: Log,
  releasedByMs: number,
  { after = EMPTY_TIP, atOnceThrough = 0, signal }: PlanOptions = {},
): Promise<ErasurePlan> {
  const due = new PositionSet();
  let through = after;
  for await (const commits of log.read(after.position + 1)) {
    signal?.throwIfAborted();
    for (const { entries, position, chainHash } of commits) {
      const envelopes = entries.map(envelopeOf);
      if (position > atOnceThrough && envelopes.some(({ timeMs }) => timeMs > releasedByMs)) return { due, through };
      for (const envelope of envelopes) {
        for (const released of envelope.releases) if (released < envelope.position) due.add(released);
      }
      through = { position, chainHash };
    }
  }
  return { due, through };
}
