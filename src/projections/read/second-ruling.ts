import type { EventJudgedAgain } from '../../log/generated/types.js';
import type { Log } from '../../log/log.js';
import { recordAt } from '../../log/reading.js';
import type { Reader } from '../../store/reader.js';
import type { StoredEvent } from '../stored-event.js';
import { refusedEvents } from '../views/given-states.js';

/** The ruling that has rejected an event since its own record let it in, if there is one. */
export async function secondRulingOn(
  views: Reader,
  log: Log,
  { roomId, position }: StoredEvent,
): Promise<EventJudgedAgain | undefined> {
  const decidedAt = (await views.get(refusedEvents, [roomId, position])) ?? position;
  const record = decidedAt === position ? undefined : await recordAt(log, decidedAt);
  return record?.type === 'EventJudgedAgain' ? record.body : undefined;
}
