import { PUBLIC_RECEIPT } from '../../projections/views/receipts.js';
import { BackgroundWorker } from '../../services/context/homeserver.js';
import { sendEphemeralEdu } from '../../services/federation/edu.js';
import { Typing, type TypingChange } from '../../services/sync/live/typing.js';
import { sendPresence } from '../../services/sync/outbound-presence.js';
import { untilAborted } from '../../support/waiting.js';

export const typingSender = new BackgroundWorker('typing to other servers', 'sender', async (server, signal) => {
  const send = ({ roomId, userId, timeoutMs }: TypingChange): void => {
    const content = { room_id: roomId, user_id: userId, typing: timeoutMs > 0 };
    if (server.isLocal(userId)) sendEphemeralEdu(server, { roomId }, 'm.typing', content);
  };
  const { listeners } = server.service(Typing);
  listeners.add(send);
  await untilAborted(signal);
  listeners.delete(send);
});

export const receiptSender = new BackgroundWorker('receipts to other servers', 'sender', async (server, signal) => {
  const stopListening = server.views.onRecords((records) => {
    for (const { type, body } of records) {
      if (type !== 'ReceiptSet' || body.type !== PUBLIC_RECEIPT || !server.isLocal(body.userId)) continue;
      const { roomId, userId, eventId, threadId, readAtMs } = body;
      const receipt = { event_ids: [eventId], data: { ts: readAtMs, thread_id: threadId || undefined } };
      sendEphemeralEdu(server, { roomId }, 'm.receipt', { [roomId]: { [PUBLIC_RECEIPT]: { [userId]: receipt } } });
    }
  });
  await untilAborted(signal);
  stopListening();
});

export const presenceSender = new BackgroundWorker('presence to other servers', 'sender', (server, signal) =>
  server.settings.presence ? sendPresence(server, signal) : untilAborted(signal),
);
