import { newRecord } from '../../log/record.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { forbidden, MatrixError } from '../../matrix/errors.js';
import { checkEventLimits } from '../../matrix/event-format.js';
import { hashAndSign } from '../../matrix/event-signing.js';
import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { accounts } from '../../projections/views/accounts.js';
import {
  type DelayedEvent,
  delayedEvents,
  delaysByUser,
  delayTransactions,
  dueMsOf,
} from '../../projections/views/delayed-events.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';
import { draftEvent } from '../events/commit.js';
import { appendEvent, residentRoom } from '../events/local-events.js';

export const MAX_DELAYS_PER_USER = 100;

interface Scheduling {
  readonly key: string;
  readonly fromTransaction: boolean;
  readonly roomId: string;
  readonly userId: string;
  readonly type: string;
  readonly stateKey?: string | undefined;
  readonly content: JsonObject | undefined;
  readonly delayMs: number;
}

/** Power is checked when the event is sent. What can never succeed is refused now. */
export const scheduleEvent = defineCommand('delay.schedule', async (decision, { content, ...input }: Scheduling) => {
  const { key, roomId, userId, type, stateKey } = input;
  await decision.lock(`delays of ${userId}`);
  if (input.fromTransaction && (await decision.views.get(delayTransactions, [key]))) return;
  if (!content) throw new MatrixError(400, 'M_NOT_JSON', 'The body must be a JSON object');
  if ((await decision.views.scan(delaysByUser, { prefix: [userId] })).length >= MAX_DELAYS_PER_USER) {
    throw new MatrixError(400, 'M_UNKNOWN', `You may have ${MAX_DELAYS_PER_USER} delayed events at most`, {
      'org.matrix.msc4140.errcode': 'M_MAX_DELAYED_EVENTS_EXCEEDED',
    });
  }
  const room = await residentRoom(decision, roomId, userId);
  if ((await room.present.membership(userId)) !== 'join') throw forbidden(`${userId} is not in the room`);
  const { pdu } = await draftEvent(room, { type, sender: userId, stateKey, content });
  checkEventLimits(hashAndSign(pdu, room.version, decision.term.signingKey).pdu, room.version);
  const body = { ...input, isState: stateKey !== undefined };
  decision.append(newRecord('DelayedEventScheduled', body, { erasable: canonicalJson(content) }));
});

async function deliver(
  decision: Decision,
  { roomId, userId, type, stateKey, contentJson }: DelayedEvent,
): Promise<string> {
  const account = await decision.views.get(accounts, [userId]);
  if (account?.suspended || account?.deactivated) throw forbidden('The account may no longer send events');
  return appendEvent(decision, {
    roomId,
    sender: userId,
    type,
    stateKey,
    content: parseJson(contentJson) as JsonObject,
  });
}

/** `expire` is the timer's `send`: it does nothing if a restart came first, and a refusal ends the delay. */
export type DelayAction = 'send' | 'cancel' | 'restart' | 'expire';

/** Returns false if there is no such delayed event. The event and the end of its delay are one commit. */
export const settleDelayedEvent = defineCommand(
  'delay.settle',
  async (decision, { key, action }: { key: string; action: DelayAction }) => {
    await decision.lock(`delay ${key}`);
    const event = await decision.views.get(delayedEvents, [key]);
    if (!event) return false;
    if (action === 'expire' && dueMsOf(event) > Date.now()) return true;
    if (action === 'restart') {
      decision.append(newRecord('DelayedEventRestarted', { key }));
      return true;
    }
    let outcome: { eventId?: string; errcode?: string } = {};
    try {
      if (action !== 'cancel') outcome = { eventId: await deliver(decision, event) };
    } catch (error) {
      if (action === 'send' || !(error instanceof MatrixError) || error.status >= 500) throw error;
      outcome = { errcode: error.errcode };
    }
    decision.append(newRecord('DelayedEventFinished', { key, ...outcome }, { releases: [event.position] }));
    return true;
  },
);
