import { serverOf } from '../../matrix/identifiers.js';
import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

export const MAIN_THREAD = 'main';
/** Marks beyond these are found in the user's receipts. */
export const MAX_THREADS = 500;

/** How far a user has read, as positions: the order in which sync delivered the events. Marks never move back. */
export interface ReadMarks {
  readonly room: number;
  /** Those that are ahead of `room`, the furthest first. */
  readonly threads: readonly (readonly [threadId: string, position: number])[];
}

export const NOTHING_READ: ReadMarks = { room: 0, threads: [] };

export const readMarks = new Column<[userId: string, roomId: string], ReadMarks>('read_marks', {
  cacheBytes: 1024 * 1024,
});

function advance(marks: ReadMarks, threadId: string, position: number): ReadMarks {
  if (position <= marks.room) return marks;
  if (threadId === '') return { room: position, threads: marks.threads.filter(([, mark]) => mark > position) };
  const threads = new Map(marks.threads);
  threads.set(threadId, Math.max(position, threads.get(threadId) ?? 0));
  return { room: marks.room, threads: [...threads].sort((a, b) => b[1] - a[1]).slice(0, MAX_THREADS) };
}

export const readMarksView = defineView({
  name: 'read_marks',
  version: 1,
  columns: [readMarks],
  records: ['ReceiptSet', 'AccountDeactivated'],
  async fold({ type, body }, draft, { serverName }) {
    if (type === 'AccountDeactivated') return draft.deleteRange(readMarks, { prefix: [body.userId] });
    if (serverOf(body.userId) !== serverName) return;
    const key = [body.userId, body.roomId] as const;
    const before = (await draft.get(readMarks, key)) ?? NOTHING_READ;
    const after = advance(before, body.threadId, body.eventPosition);
    if (after !== before) draft.put(readMarks, key, after);
  },
});
