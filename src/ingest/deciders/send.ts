import { canonicalJson } from '../../matrix/canonical-json.js';
import { forbidden } from '../../matrix/errors.js';
import { clientTransactions, transactionDigest } from '../../projections/views/client-transactions.js';
import { defineCommand } from '../command.js';
import { commit, type EventRequest } from '../rooms/commit.js';
import type { RoomDraft } from '../rooms/room-draft.js';

/** The present event in the request's slot, if sending the request would only repeat it. */
async function repeatedState(
  room: RoomDraft,
  { type, stateKey, sender, content }: EventRequest,
): Promise<string | undefined> {
  const present = await room.present.get(type, stateKey);
  const same = present?.pdu.sender === sender && canonicalJson(present.pdu.content) === canonicalJson(content);
  return same && (await room.present.membership(sender)) === 'join' ? present.eventId : undefined;
}

/** Sends an event into a room that this server is in. Returns its ID. */
export const sendEvent = defineCommand('event.send', async (decision, request: EventRequest & { roomId: string }) => {
  const { roomId, sender, transaction } = request;
  if (transaction) {
    // Looked up before the room's turn, so that the room does not wait for the disk.
    const digest = transactionDigest(sender, roomId, transaction);
    await decision.lock(digest);
    const earlier = await decision.term.overlay.get(clientTransactions, [digest]);
    if (earlier) return earlier;
  }
  const room = await decision.room(roomId);
  if (!room?.isResident) throw forbidden(`${sender} is not in the room`);
  const repeated = request.stateKey === undefined ? undefined : await repeatedState(room, request);
  return repeated ?? (await commit(room, request)).eventId;
});
