import {
  clientTransactions,
  greatestTransactions,
  isGreater,
  transactionDigest,
} from '../../projections/views/client-transactions.js';
import { defineCommand } from '../command.js';
import { appendEvent, type RoomEventRequest } from '../rooms/local-events.js';

/** Sends an event into a room that this server is in. Returns its ID. */
export const sendEvent = defineCommand('event.send', async (decision, request: RoomEventRequest) => {
  const { roomId, sender, transaction } = request;
  if (transaction) {
    // Looked up before the room's turn, so that the room does not wait for the disk.
    const digest = transactionDigest(sender, roomId, transaction);
    await decision.lock(digest);
    const { overlay } = decision.term;
    const unprojected = overlay.held(clientTransactions, [digest]);
    if (unprojected) return unprojected;
    const greatest = await overlay.get(greatestTransactions, [sender, transaction.deviceId ?? '']);
    const earlier = !isGreater(transaction.txnId ?? '', greatest) && (await overlay.get(clientTransactions, [digest]));
    if (earlier) return earlier;
  }
  return appendEvent(decision, request);
});
