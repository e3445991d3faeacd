import { FULLY_READ, markRead } from '../../ingest/deciders/receipts.js';
import { invalidParam, notFound } from '../../matrix/errors.js';
import { isEventId } from '../../matrix/identifiers.js';
import { asObject, asString } from '../../matrix/json.js';
import { assertJoined } from '../../projections/read/joined.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { MAIN_THREAD } from '../../projections/views/read-marks.js';
import type { Homeserver } from '../context/homeserver.js';

/** As far as the specification has servers follow relations in search of a thread. */
const MAX_HOPS = 3;

/** Whether the event is the thread's root or relates to it. One whose relations are lost may belong anywhere. */
async function mayBeInThread({ rooms }: Homeserver, event: StoredEvent, threadId: string): Promise<boolean> {
  let next: StoredEvent | undefined = event;
  for (let hops = 0; next && !next.redactedBy && hops <= MAX_HOPS; hops++) {
    if (next.eventId === threadId) return true;
    const relation = asObject(next.pdu.content['m.relates_to']);
    const parentId = relation?.rel_type ? asString(relation.event_id) : undefined;
    if (parentId === undefined) return false;
    next = await rooms.event(parentId);
  }
  return !next || next.redactedBy !== undefined;
}

/** Sets a user's receipts and read marker in a room. `marks` has the event ID for each type. */
export async function markAsRead(
  server: Homeserver,
  request: { userId: string; roomId: string; threadId: string; marks: Record<string, string> },
): Promise<void> {
  const { userId, roomId, threadId, marks } = request;
  await assertJoined(server.views, roomId, userId);
  for (const [type, eventId] of Object.entries(marks)) {
    if (!isEventId(eventId)) throw invalidParam('That is not an event ID');
    const event = await server.rooms.event(eventId);
    if (event?.roomId !== roomId) throw notFound('The room has no such event');
    if (threadId === '') continue;
    if (type === FULLY_READ) throw invalidParam('The read marker has no thread');
    if (threadId !== MAIN_THREAD && !(isEventId(threadId) && (await mayBeInThread(server, event, threadId)))) {
      throw invalidParam('The event is not in this thread');
    }
  }
  await server.submit(markRead, request);
}
