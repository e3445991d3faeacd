import { receiveReceipts } from '../../../ingest/deciders/receipts.js';
import { isEventId, isRoomId, isUserId, serverOf } from '../../../matrix/identifiers.js';
import { asArray, asObject, type JsonObject } from '../../../matrix/json.js';
import { mayBeJoined } from '../../../projections/read/partial-state.js';
import { MAIN_THREAD } from '../../../projections/views/read-marks.js';
import { PUBLIC_RECEIPT } from '../../../projections/views/receipts.js';
import type { Homeserver } from '../../../services/context/homeserver.js';
import { isAllowedByAcl } from '../../../services/federation/acl.js';
import { EduHandler } from '../edu-handler.js';

/** So many fit in one commit, whatever their IDs. */
const MAX_RECEIPTS = 500;

type Receipt = Parameters<typeof receiveReceipts.decide>[1]['receipts'][number];

/** Other servers pass on whatever their clients call an event, sigil or not. */
const namesEvent = (value: unknown): value is string =>
  typeof value === 'string' && value !== '' && isEventId(value.replace(/^\$?/, '$'));

function* wellFormed(content: JsonObject): Generator<Receipt> {
  for (const [roomId, byType] of Object.entries(content)) {
    for (const [userId, receipt] of Object.entries(asObject(asObject(byType)?.[PUBLIC_RECEIPT]) ?? {})) {
      const { event_ids, data } = asObject(receipt) ?? {};
      const eventId = asArray(event_ids).at(-1);
      const { ts, thread_id } = asObject(data) ?? {};
      const threadId = thread_id === MAIN_THREAD || isEventId(thread_id) ? thread_id : '';
      const readAtMs = Number.isSafeInteger(ts) ? Math.max(0, ts as number) : Date.now();
      if (!isRoomId(roomId) || !isUserId(userId) || !namesEvent(eventId) || (thread_id && !threadId)) continue;
      yield { roomId, userId, type: PUBLIC_RECEIPT, threadId, eventId, readAtMs };
    }
  }
}

const isAllowed = async (server: Homeserver, origin: string, { roomId, userId }: Receipt): Promise<boolean> =>
  serverOf(userId) === origin &&
  (await mayBeJoined(server.views, roomId, userId)) &&
  isAllowedByAcl(server, roomId, origin);

export const receiptEdu = new EduHandler('m.receipt', async (server, origin, content) => {
  const offered = [...wellFormed(content)].slice(0, MAX_RECEIPTS);
  const allowed = await Promise.all(offered.map((receipt) => isAllowed(server, origin, receipt)));
  const receipts = offered.filter((_, index) => allowed[index]);
  if (receipts.length > 0) await server.submit(receiveReceipts, { origin, receipts });
});
