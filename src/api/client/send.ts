import type { IncomingMessage } from 'node:http';
import { Type } from '@sinclair/typebox';
import { invalidParam, MatrixError } from '../../matrix/errors.js';
import { isEventId } from '../../matrix/identifiers.js';
import { asString } from '../../matrix/json.js';
import { accounts } from '../../projections/views/accounts.js';
import { send } from '../../services/rooms/actions.js';
import { delayEvent } from '../../services/rooms/delayed-events.js';
import { delayIn, timestampIn } from '../http/room-requests.js';
import { defineModule } from '../modules/module.js';
import type { UserCaller } from '../modules/route.js';

const MAX_TRANSACTION_ID_CHARACTERS = 512;

const hasBody = ({ headers }: IncomingMessage): boolean =>
  Number(headers['content-length']) > 0 || headers['transfer-encoding'] !== undefined;

function transactionOf(
  caller: UserCaller,
  txnId: string | undefined,
  endpoint: string,
): { deviceId: string; txnId: string; endpoint: string } | undefined {
  if (txnId === undefined) return undefined;
  if (txnId.length > MAX_TRANSACTION_ID_CHARACTERS) {
    throw invalidParam(`A transaction ID may have ${MAX_TRANSACTION_ID_CHARACTERS} characters at most`);
  }
  return { deviceId: caller.deviceId, txnId, endpoint };
}

/** Scripts that only notify leave out the transaction ID, which Synapse allows. */
const FORMS = [
  ['PUT', '/:txnId'],
  ['POST', ''],
] as const;

export default defineModule(({ server, route }) => {
  /** A suspended user may only take back their own events. */
  async function refuseSuspended({ userId }: UserCaller, redacts: string | undefined): Promise<void> {
    if (!(await server.views.get(accounts, [userId]))?.suspended) return;
    if (redacts !== undefined && (await server.rooms.event(redacts))?.pdu.sender === userId) return;
    throw new MatrixError(403, 'M_USER_SUSPENDED', 'This account is suspended');
  }

  for (const [method, ending] of FORMS) {
    route({
      method,
      path: `/_matrix/client/v3/rooms/:roomId/send/:type${ending}`,
      auth: 'user',
      guests: true,
      rateLimit: 'message',
      async handle({ params: { roomId, type, txnId }, query, body: content, caller, raw }) {
        const { userId } = caller;
        await refuseSuspended(caller, type === 'm.room.redaction' ? asString(content.redacts) : undefined);
        const transaction = transactionOf(caller, txnId, `send/${type}`);
        const delayMs = delayIn(query);
        if (delayMs !== undefined) {
          const delay = { roomId, userId, type, content: hasBody(raw) ? content : undefined, delayMs, transaction };
          return { delay_id: await delayEvent(server, delay) };
        }
        if (!hasBody(raw)) throw new MatrixError(400, 'M_NOT_JSON', 'The body must be a JSON object');
        const timestampMs = timestampIn(query, caller);
        return { event_id: await send(server, { roomId, type, sender: userId, content, transaction, timestampMs }) };
      },
    });

    route({
      method,
      path: `/_matrix/client/v3/rooms/:roomId/redact/:eventId${ending}`,
      auth: 'user',
      rateLimit: 'message',
      body: Type.Object({ reason: Type.Optional(Type.String()) }),
      async handle({ params: { roomId, eventId: redacts, txnId }, query, body: content, caller }) {
        if (!isEventId(redacts)) throw invalidParam('That is not an event ID');
        await refuseSuspended(caller, redacts);
        const transaction = transactionOf(caller, txnId, `redact/${redacts}`);
        const event = { roomId, type: 'm.room.redaction', sender: caller.userId, content, redacts, transaction };
        return { event_id: await send(server, { ...event, timestampMs: timestampIn(query, caller) }) };
      },
    });
  }
});
