import { type NewRecord, newRecord } from '../../log/record.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { tooLarge } from '../../matrix/errors.js';
import { serverOf } from '../../matrix/identifiers.js';
import { type JsonObject, setOwn } from '../../matrix/json.js';
import { sha256 } from '../../matrix/signing.js';
import { devices } from '../../projections/views/accounts.js';
import { inbox, inboxSummaries, toDeviceTransactions } from '../../projections/views/to-device.js';
import type { Reader } from '../../store/reader.js';
import { appendInParts } from '../append-in-parts.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';
import { queueEdu } from '../edu-outbox.js';

const MAX_MESSAGE_BYTES = 65_536;
const MAX_WAITING_MESSAGES = 10_000;
const CLEARED_AT_ONCE = 200;
const EDU_BYTES = 48 * 1024;
const DIGEST_CHARACTERS = 22;

async function clearing(views: Reader, userId: string, deviceId: string, through: number): Promise<NewRecord[]> {
  const summary = await views.get(inboxSummaries, [userId, deviceId]);
  if (!summary || summary.first > through) return [];
  const range = {
    from: [userId, deviceId, summary.first],
    through: [userId, deviceId, through],
    limit: CLEARED_AT_ONCE,
  };
  const releases = (await views.scan(inbox, range)).map(({ key }) => key[2]);
  const last = releases.at(-1);
  return last ? [newRecord('ToDeviceCleared', { userId, deviceId, through: last }, { releases })] : [];
}

export const clearInbox = defineCommand(
  'to_device.clear',
  async (decision, { userId, deviceId, through }: { userId: string; deviceId: string; through: number }) => {
    await decision.lock(`inbox ${userId} ${deviceId}`);
    appendInParts(decision, await clearing(decision.views, userId, deviceId, through));
  },
);

/** The device is `*` for all of the user's. */
export type Addressed = readonly [userId: string, deviceId: string, content: JsonObject];

interface Sending {
  readonly sender: string;
  readonly type: string;
  readonly messages: readonly Addressed[];
  /** The transaction or message ID, after all that it is scoped to. */
  readonly transaction: readonly string[];
}

async function queueing(views: Reader, userId: string, addressee: string, erasable: string): Promise<NewRecord[]> {
  const deviceIds =
    addressee === '*'
      ? (await views.scan(devices, { prefix: [userId] })).map(({ key }) => key[1])
      : (await views.get(devices, [userId, addressee]))
        ? [addressee]
        : [];
  const records: NewRecord[] = [];
  for (const deviceId of deviceIds) {
    const waiting = await views.get(inboxSummaries, [userId, deviceId]);
    if (waiting && waiting.count >= MAX_WAITING_MESSAGES)
      records.push(...(await clearing(views, userId, deviceId, waiting.last)));
    records.push(newRecord('ToDeviceQueued', { userId, deviceId }, { erasable }));
  }
  return records;
}

interface Parcel {
  readonly destination: string;
  readonly messages: Record<string, JsonObject>;
  bytes: number;
}

function forward(decision: Decision, { sender, type }: Sending, digest: string, remote: [Addressed, number][]): void {
  const parcels: Parcel[] = [];
  const open = new Map<string, Parcel>();
  for (const [[userId, deviceId, content], bytes] of remote) {
    const destination = serverOf(userId);
    let parcel = open.get(destination);
    if (!parcel || parcel.bytes + bytes > EDU_BYTES) {
      parcel = { destination, messages: {}, bytes: 0 };
      open.set(destination, parcel);
      parcels.push(parcel);
    }
    const ofUser = parcel.messages[userId] ?? setOwn(parcel.messages, userId, {});
    setOwn(ofUser, deviceId, content);
    parcel.bytes += bytes;
  }
  for (const [index, { destination, messages }] of parcels.entries()) {
    // A repeated request makes the same IDs, so the other server takes each message once.
    const content = { sender, type, message_id: `${digest}.${index}`, messages };
    queueEdu(decision, [destination], 'm.direct_to_device', content);
    decision.commit();
  }
}

/** Queues messages for local devices and for other servers. Those for unknown devices are dropped. */
export const sendToDevice = defineCommand('to_device.send', async (decision, sending: Sending) => {
  const { sender, type } = sending;
  const digest = sha256(JSON.stringify(sending.transaction), 'base64url').slice(0, DIGEST_CHARACTERS);
  await decision.lock(`to_device ${digest}`);
  if (await decision.views.get(toDeviceTransactions, [digest])) return;

  const local: [Addressed, string][] = [];
  const remote: [Addressed, number][] = [];
  for (const message of sending.messages) {
    const [userId, deviceId, content] = message;
    const json = canonicalJson({ sender, type, content });
    const bytes = Buffer.byteLength(json) + Buffer.byteLength(userId + deviceId);
    if (bytes > MAX_MESSAGE_BYTES) throw tooLarge(`A to-device message may have ${MAX_MESSAGE_BYTES} bytes at most`);
    if (serverOf(userId) === decision.serverName) local.push([message, json]);
    else remote.push([message, bytes]);
  }
  const records = await Promise.all(
    local.map(([[userId, deviceId], json]) => queueing(decision.views, userId, deviceId, json)),
  );
  forward(decision, sending, digest, remote);
  appendInParts(decision, [...records.flat(), newRecord('ToDeviceTransactionUsed', { digest })]);
});
