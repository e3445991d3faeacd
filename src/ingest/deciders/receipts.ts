import { Verdict } from '../../log/generated/types.js';
import { newRecord } from '../../log/record.js';
import { type Receipt, receipts } from '../../projections/views/receipts.js';
import { eventPositions, events } from '../../projections/views/room-events.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';
import { appendAccountData } from './account-data.js';

export const FULLY_READ = 'm.fully_read';

type ReceiptRequest = Pick<Receipt, 'userId' | 'type' | 'threadId' | 'eventId' | 'readAtMs'> & {
  readonly roomId: string;
};

/** Receipts only move forward, in the order in which sync delivers events. */
async function appendReceipt(decision: Decision, request: ReceiptRequest): Promise<void> {
  const { userId, roomId, type, threadId, eventId } = request;
  const { views } = decision;
  const [present, position] = await Promise.all([
    views.get(receipts, [userId, roomId, type, threadId]),
    views.get(eventPositions, [eventId]),
  ]);
  const event = position === undefined ? undefined : await views.get(events, [position]);
  if ((event && event.roomId !== roomId) || present?.eventId === eventId) return;
  const eventPosition = event?.verdict === Verdict.ACCEPTED ? event.position : 0;
  // A remote receipt can overtake its event, and then only the time tells.
  const isBehind = present && (event ? eventPosition < present.eventPosition : request.readAtMs < present.readAtMs);
  if (!isBehind) decision.append(newRecord('ReceiptSet', { ...request, eventPosition }));
}

/** A local user's receipts and read marker in one room: the event ID for each type. */
export const markRead = defineCommand(
  'receipts.mark',
  async (decision, input: { userId: string; roomId: string; threadId: string; marks: Record<string, string> }) => {
    const { userId, roomId, threadId, marks } = input;
    await decision.lock(userId);
    for (const [type, eventId] of Object.entries(marks)) {
      if (type === FULLY_READ)
        await appendAccountData(decision, { userId, roomId, type, content: { event_id: eventId } });
      else await appendReceipt(decision, { userId, roomId, type, threadId, eventId, readAtMs: decision.nowMs });
    }
  },
);

/** Receipts of one other server's users, no two for the same user, room and thread. */
export const receiveReceipts = defineCommand(
  'receipts.receive',
  async (decision, input: { origin: string; receipts: readonly ReceiptRequest[] }) => {
    await decision.lock(`receipts from ${input.origin}`);
    await Promise.all(input.receipts.map((receipt) => appendReceipt(decision, receipt)));
  },
);
