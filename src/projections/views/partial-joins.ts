import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

const PROMPT_MS = 1000;

export interface PartialJoin {
  readonly eventId: string;
  readonly begunAt: number;
  /** 0 while the room's state is partial. */
  readonly completedAt: number;
  /** Members who arrive before this time count as having come with the join. */
  readonly promptUntilMs: number;
  readonly wasPrompt?: boolean | undefined;
}

/** Each room's latest join that began without the members. */
export const partialJoins = new Column<[roomId: string], PartialJoin>('partial_joins', { cacheBytes: 1024 * 1024 });

/** The servers that were said to be in a room, beginning with the one that took the join. Only a partial room has a cell. */
export const listedServers = new Column<[roomId: string], readonly string[]>('listed_servers', {
  cacheBytes: 1024 * 1024,
});

export const partialJoinsView = defineView({
  name: 'partial_joins',
  version: 1,
  columns: [partialJoins, listedServers],
  records: ['PartialJoinBegun', 'GivenStateChecked'],
  async fold({ type, body, position, timeMs }, draft) {
    const key = [body.roomId] as const;
    if (type === 'PartialJoinBegun') {
      draft.put(partialJoins, key, {
        eventId: body.eventId,
        begunAt: position,
        completedAt: 0,
        promptUntilMs: timeMs + PROMPT_MS,
      });
      draft.put(listedServers, key, body.servers);
      return;
    }
    const join = body.completes ? await draft.get(partialJoins, key) : undefined;
    if (!join) return;
    draft.put(partialJoins, key, { ...join, completedAt: position, wasPrompt: timeMs < join.promptUntilMs });
    draft.delete(listedServers, key);
  },
});
