import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { verifyEvents } from '../../src/audit/deep/verify-events.js';
import { eraseFromLog } from '../../src/audit/erase.js';
import { roomReport } from '../../src/audit/room-report.js';
import { verifyLog } from '../../src/audit/verify.js';
import { signCheckpoint } from '../../src/log/checkpoint.js';
import { EMPTY_TIP, recordsOf, sealCommit } from '../../src/log/commit.js';
import { Verdict } from '../../src/log/generated/types.js';
import { SigningKey } from '../../src/matrix/signing.js';
import { runConsole } from '../../src/node/console/console.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { engram } from '../support/process.js';
import { eventually } from '../support/scratch.js';
import { ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom } from '../support/scripted-room.js';
import { commitsIn, logWith } from './logs.js';

let server, peer, alice, room, commits, named;

/** Joins a peer's room, and takes from it a fork, a merge, a gap, and events of every verdict. */
async function eventfulRoom(versionId) {
  const scripted = new ScriptedRoom(peer, versionId);
  const [mallory, stranger] = [peer.userId('mallory'), peer.userId('stranger')];
  scripted.say('history');
  scripted.member(mallory, 'join');
  await alice.join(scripted.roomId, peer.name);
  const base = scripted.tip;
  const ban = scripted.member(mallory, 'ban', { sender: scripted.admin });
  const evasion = scripted.fork({ sender: mallory, after: [base] });
  const intrusion = scripted.fork({ sender: stranger });
  const topic = scripted.fork({ type: 'm.room.topic', state_key: '', content: { topic: 'fork' }, after: [base] });
  const merge = scripted.say('merge', { after: [ban, topic] });
  const redaction = scripted.add(scripted.redaction(merge));
  await scripted.push(server, ban, evasion, intrusion, topic, merge, redaction);
  scripted.say('missed');
  const last = scripted.say('after a gap');
  await scripted.push(server, last);
  await eventually(async () => (await server.node.rooms.event(last.eventId)) !== undefined);
  await alice.send(scripted.roomId, 'local');
  await alice.get(`/rooms/${enc(scripted.roomId)}/messages?dir=b&limit=100`);
  return { scripted, events: { ban, evasion, intrusion, topic, merge, redaction } };
}

/** The log as a faulty or dishonest server would have written it, with a sound chain and signed checkpoints. */
async function rewritten(change) {
  let tip = EMPTY_TIP;
  const checkpoint = () => signCheckpoint(tip, server.node.signingKey);
  const sealed = commits.map((commit) => {
    const records = recordsOf(commit);
    const changed = records.map((record) =>
      record.type === 'CheckpointSigned' ? checkpoint() : (change(record) ?? record),
    );
    tip = sealCommit(tip, changed, records[0].timeMs);
    return tip;
  });
  return logWith([...sealed, sealCommit(tip, [checkpoint()], Date.now())]);
}

const changing =
  ({ eventId }, body, rest = {}) =>
  (record) =>
    record.body.eventId === eventId ? { ...record, ...rest, body: { ...record.body, ...body } } : undefined;
const positionOf = async ({ eventId }) => (await server.node.rooms.event(eventId)).position;
const deeply = async (log) => verifyEvents(log, (await log.tip()).position, [server.node.signingKey.publicKey]);

beforeAll(async () => {
  [server, peer] = await Promise.all([startFederatedServer(), ScriptedPeer.start()]);
  alice = await server.register();
  ({ scripted: room, events: named } = await eventfulRoom('12'));
  commits = await commitsIn(join(server.config.data_dir, 'log'));
});

test('an honest log passes, with every verdict in it, in old room versions too and after erasure', async () => {
  for (const versionId of ['1', '6']) await eventfulRoom(versionId);
  await eraseFromLog(server.node.log, { releasedByMs: Number.POSITIVE_INFINITY });
  const pdus = (await commitsIn(server.node.log.folder))
    .flatMap(recordsOf)
    .filter(({ type }) => type === 'PduRecorded');
  expect(new Set(pdus.map(({ body }) => body.verdict)).size).toBe(5);
  expect(await deeply(server.node.log)).toEqual({ events: pdus.length, undecidable: 0 });
});

test('a ban evasion recorded as accepted passes the plain check, and fails the deep one', async () => {
  const { folder } = await rewritten(changing(named.evasion, { verdict: Verdict.ACCEPTED }));
  const verify = (...flags) =>
    engram('log', 'verify', '--log', folder, '--key', server.node.signingKey.publicKey, ...flags);
  expect((await verify()).code).toBe(0);
  const { code, stderr } = await verify('--deep');
  expect(code).toBe(1);
  expect(stderr).toContain(
    `position ${await positionOf(named.evasion)}: it is recorded as accepted, but is soft_failed`,
  );
});

test.each([
  [
    'a rejected event let in',
    'intrusion',
    { verdict: Verdict.ACCEPTED },
    {},
    'but is rejected by the rule sender.joined',
  ],
  ['a good event rejected', 'merge', { verdict: Verdict.REJECTED, headRemoved: [] }, {}, 'but is accepted'],
  ['a ban left out of the present state', 'ban', { presentChange: null }, {}, 'not what state resolution gives'],
  ['a wrong state before an event', 'topic', { stateBefore: {} }, {}, 'not what its prev_events resolve to'],
  ['a head left standing', 'merge', { headRemoved: [] }, {}, 'leaves a head'],
  ['altered content', 'merge', {}, { erasable: '{"content":{"body":"forged"}}' }, 'content hash is wrong'],
  ['another event ID', 'topic', { eventId: '$other' }, {}, 'not what the record calls it'],
])('%s is found at its position', async (_, name, body, rest, reason) => {
  const log = await rewritten(changing(named[name], body, rest));
  await verifyLog(log);
  await expect(deeply(log)).rejects.toMatchObject({
    position: await positionOf(named[name]),
    message: expect.stringContaining(reason),
  });
});

test('a redaction of another event, and a signature by a key that the log does not have, are found', async () => {
  const redacts = { eventId: named.topic.eventId, position: await positionOf(named.topic) };
  await expect(deeply(await rewritten(changing(named.redaction, { redacts })))).rejects.toThrow('which it does not');
  const { key } = peer;
  peer.key = new SigningKey(peer.name, key.keyId, randomBytes(32));
  const responseJson = JSON.stringify(peer.keyResponse());
  peer.key = key;
  const log = await rewritten((record) =>
    record.type === 'ServerKeysFetched' ? { ...record, body: { ...record.body, responseJson } } : undefined,
  );
  await expect(deeply(log)).rejects.toThrow(`no valid signature of ${peer.name}`);
});

test('room why names the rule, and the state that it read', async () => {
  const why = async ({ eventId }) =>
    JSON.parse((await roomReport(server.node, { ask: 'why', eventId, json: true }))[0]);
  expect(await why(named.intrusion)).toMatchObject({ verdict: 'rejected', rule: 'sender.joined' });
  const { verdict, state_before, state_on_arrival } = await why(named.evasion);
  const memberships = [state_before, state_on_arrival].map((state) => state.at(-1).content.membership);
  expect([verdict, ...memberships]).toEqual(['soft_failed', 'join', 'ban']);
});

test('the console shows a destination, and ends its back-off', async () => {
  const say = async (...words) => (await runConsole(server.node, ['destination', ...words])).join('\n');
  await eventually(async () => expect(await say('show', peer.name)).toContain(room.roomId));
  await peer.stop();
  await alice.send(room.roomId, 'undeliverable');
  await eventually(async () => expect(await say('list')).toMatch(/\n127\S+ +\S+ +20\d\d-/));
  expect(await eventually(() => say('reset', peer.name))).toContain('is cleared');
});
