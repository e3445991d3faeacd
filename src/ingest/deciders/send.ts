import type { StoredEvent } from '../../projections/stored-event.js';
import {
  clientTransactions,
  greatestTransactions,
  isGreater,
  transactionDigest,
} from '../../projections/views/client-transactions.js';
import { events } from '../../projections/views/room-events.js';
import { defineCommand } from '../command.js';
import { appendEvent, type RoomEventRequest } from '../events/local-events.js';

/** Sends an event into a room that this server is in. Returns its ID. */
export const sendEvent = defineCommand('event.send', async (decision, request: RoomEventRequest) => {
  const { roomId, sender, transaction } = request;
  if (!transaction) return appendEvent(decision, request);
  // Looked up before the room's turn, so that the room does not wait for the disk.
  const key = [transactionDigest(sender, roomId, transaction)] as const;
  await decision.lock(key[0]);
  const { overlay, journal } = decision.term;
  const unprojected = overlay.held(clientTransactions, key);
  const greatest = await overlay.get(greatestTransactions, [sender, transaction.deviceId ?? '']);
  const earlier =
    unprojected ??
    (isGreater(transaction.txnId ?? '', greatest) ? undefined : await overlay.get(clientTransactions, key));
  if (earlier) return ((await overlay.get(events, [earlier])) as StoredEvent).eventId;
  const eventId = await appendEvent(decision, request);
  if (decision.commit() > 0) overlay.hold(clientTransactions, key, journal.tip.position, journal.tip.position);
  return eventId;
});
