import { type ChainTip, copyOfTip, EMPTY_TIP } from '../log/commit.js';
import type { Log } from '../log/log.js';
import { commitAt } from '../log/reading.js';
import { NEWER_TERMS } from '../log/vocabulary.js';
import type { Changes } from '../store/changes.js';
import { Column } from '../store/column.js';
import { nameOf } from '../store/keys.js';
import type { Projector } from './projector.js';

export interface Checkpoint {
  readonly version: number;
  readonly logId: string;
  readonly position: number;
  /** Hex. */
  readonly chainHash: string;
  /** How many more terms than the first release its writer knew. A later release may have passed records that stop this one. */
  readonly terms?: number;
}

export const checkpoints = new Column<[view: string], Checkpoint>('checkpoints', { cacheBytes: 0 });

const hex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex');

/** Keeps each view's checkpoint in the same atomic write as its cells. */
export class CheckpointKeeper {
  readonly #written = new Map<Projector, ChainTip>();

  addTo(changes: Changes, projectors: readonly Projector[]): void {
    for (const projector of projectors) {
      const { tip, view, context } = projector;
      if (this.#written.get(projector) === tip) continue;
      this.#written.set(projector, tip);
      const { version } = view.definition;
      const value: Checkpoint = {
        version,
        logId: context.logId,
        position: tip.position,
        chainHash: hex(tip.chainHash),
        terms: NEWER_TERMS.length,
      };
      changes.set(checkpoints, nameOf([view.name]), { value, isNew: false });
    }
  }

  /** Puts each projector where it stopped. Returns those whose cells came from another version or another log. */
  async restore(projectors: readonly Projector[], log: Log): Promise<Projector[]> {
    const tips = new Map<number, ChainTip | undefined>([[0, EMPTY_TIP]]);
    const stale: Projector[] = [];
    for (const projector of projectors) {
      const saved = await projector.store.get(checkpoints, [projector.view.name]);
      if (!saved) continue;
      if (!tips.has(saved.position)) tips.set(saved.position, await commitAt(log, saved.position));
      const tip = tips.get(saved.position);
      const sameFold = saved.version === projector.view.definition.version && saved.logId === projector.context.logId;
      if (!sameFold || (saved.terms ?? 0) > NEWER_TERMS.length || !tip || hex(tip.chainHash) !== saved.chainHash) {
        stale.push(projector);
        continue;
      }
      projector.tip = copyOfTip(tip);
      this.#written.set(projector, projector.tip);
    }
    return stale;
  }
}
