import { Column } from '../../store/column.js';
import type { Reader } from '../../store/reader.js';
import { defineView } from '../view.js';

interface Restore {
  readonly epoch: number;
  /** The last position that the log kept from the epoch before. */
  readonly kept: number;
}

const restores = new Column<[all: 'all'], readonly Restore[]>('restores');

/** Names the log's history since its last restore. A token that carries it cannot be mistaken for a later one. */
export async function currentEpoch(views: Reader): Promise<number> {
  return (await views.get(restores, ['all']))?.at(-1)?.epoch ?? 0;
}

/** How much of the history up to a token's position is still this log's: all, a first part, or 0 if that is unknown. */
export async function survivingPosition(views: Reader, position: number, epoch: number): Promise<number> {
  const all = (await views.get(restores, ['all'])) ?? [];
  const index = all.findIndex((restore) => restore.epoch === epoch);
  if (index < 0 && epoch !== 0) return 0;
  return Math.min(position, all[index + 1]?.kept ?? position);
}

export const restoresView = defineView({
  name: 'restores',
  version: 1,
  columns: [restores],
  records: ['LogRestored'],
  async fold({ body, position }, draft) {
    const earlier = (await draft.get(restores, ['all'])) ?? [];
    draft.put(restores, ['all'], [...earlier, { epoch: body.epoch, kept: position - 1 }]);
  },
});
