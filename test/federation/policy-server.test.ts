import { randomBytes } from 'node:crypto';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { verifyEvents } from '../../src/audit/deep/verify-events.js';
import { countersign, referenceText } from '../../src/matrix/event-signing.js';
import { isRecommendedBy, POLICY_KEY_ID } from '../../src/matrix/policy-server.js';
import { roomVersion } from '../../src/matrix/room-versions.js';
import { SigningKey } from '../../src/matrix/signing.js';
import { deferred } from '../../src/support/deferred.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { bodiesOf, historyOf } from '../support/room-reading.js';
import { eventually } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom, V2 } from '../support/scripted-room.js';

const SIGN = '/_matrix/policy/v1/sign';
const version = roomVersion('11');
const key = new SigningKey('', POLICY_KEY_ID, randomBytes(32));

let server, alice, peer;
const sign = ({ body }, signer = key) => ({
  [peer.name]: { [POLICY_KEY_ID]: signer.sign(referenceText(body, version)) },
});
const isSigned = (pdu) => isRecommendedBy({ via: peer.name, publicKey: key.publicKey }, pdu, version);
const askedAbout = ({ roomId }) => peer.requests.filter(({ url, body }) => url === SIGN && body.room_id === roomId);
const send = ({ roomId }, body, txnId = randomBytes(4).toString('hex')) =>
  alice.request('PUT', `/rooms/${enc(roomId)}/send/m.room.message/${txnId}`, { msgtype: 'm.text', body });
const messagesIn = async ({ roomId }) => bodiesOf(await historyOf(alice, roomId, 50));

async function policedRoom() {
  const room = new ScriptedRoom(peer);
  room.setState('m.room.power_levels', { users: { [room.admin]: 100, [alice.userId]: 100 } });
  room.setState('m.room.policy', { via: peer.name, public_keys: { ed25519: key.publicKey } });
  await alice.join(room.roomId, peer.name);
  return room;
}

/** Holds up the answers about this server's events until `release`. */
function hold() {
  const { promise, resolve } = deferred();
  peer.route('POST', SIGN, async (request) => {
    if (request.body.sender === alice.userId) await promise;
    return sign(request);
  });
  return resolve;
}

beforeAll(async () => {
  [server, peer] = await Promise.all([startFederatedServer(), ScriptedPeer.start()]);
  alice = await server.register();
});
beforeEach(() => peer.route('POST', SIGN, sign));

test('messages, state, redactions, profile changes and an upgrade all go out signed', async () => {
  const room = await policedRoom();
  const path = `/rooms/${enc(room.roomId)}`;
  const { event_id } = (await send(room, 'привет')).body;
  await alice.setState(room.roomId, 'm.room.topic', { topic: 'new' });
  await alice.put(`${path}/redact/${enc(event_id)}/r`);
  await alice.put(`/profile/${enc(alice.userId)}/displayname`, { displayname: 'Алиса' });
  await alice.post(`${path}/upgrade`, { new_version: '11' });
  const sent = () => peer.pdus.filter(({ room_id }) => room_id === room.roomId);
  const types = ['message', 'topic', 'redaction', 'member', 'tombstone', 'power_levels'].map(
    (type) => `m.room.${type}`,
  );
  await eventually(() => types.every((type) => sent().some((pdu) => pdu.type === type)));
  expect(sent().filter((pdu) => pdu.prev_events[0] !== room.tip.parent.eventId && !isSigned(pdu))).toEqual([]);
});

test.each([
  [() => reply(400, { errcode: 'M_FORBIDDEN', error: 'Spam' }), 400, 'Spam'],
  [() => ({}), 403, 'did not sign'],
  [(request) => sign(request, new SigningKey('', POLICY_KEY_ID, randomBytes(32))), 403, 'did not sign'],
  [() => reply(200, '<html>'), 502, 'JSON'],
])('an event that is not signed is refused, and is neither kept nor sent (%#)', async (answer, status, message) => {
  const room = await policedRoom();
  peer.route('POST', SIGN, answer);
  const refusal = await send(room, 'refused', 'same');
  expect([refusal.status, refusal.body.error]).toEqual([status, expect.stringContaining(message)]);
  peer.route('POST', SIGN, sign);
  await send(room, 'accepted', 'same');
  expect(await messagesIn(room)).toEqual(['accepted']);
});

test('the room goes on while the policy server thinks, and each message is signed and kept once', async () => {
  const [room, release] = [await policedRoom(), hold()];
  const sending = [send(room, 'one', 'a'), send(room, 'one', 'a'), send(room, 'two')];
  await eventually(() => askedAbout(room).length === 3);
  await room.push(server, room.setState('m.room.topic', { topic: 'meanwhile' }), room.say('remote'));
  expect(await messagesIn(room)).toEqual(['remote']);
  release();
  const [first, repeated] = await Promise.all(sending);
  expect([first.body, (await messagesIn(room)).sort()]).toEqual([repeated.body, ['one', 'remote', 'two']]);
  expect(askedAbout(room)).toHaveLength(5);
  expect(await alice.get(`/rooms/${enc(room.roomId)}/state/m.room.topic/`)).toEqual({ topic: 'meanwhile' });
});

test('a signature does not let in an event that has been forbidden meanwhile', async () => {
  const [room, release] = [await policedRoom(), hold()];
  const sending = send(room, 'late');
  await eventually(() => askedAbout(room).length === 1);
  const users = { [room.admin]: 100, [alice.userId]: 100 };
  await room.push(server, room.setState('m.room.power_levels', { users: { ...users, [room.admin]: 99 }, ban: 1 }));
  await alice.setState(room.roomId, 'm.room.policy', {});
  await alice.leave(room.roomId);
  release();
  expect((await sending).status).toBe(403);
});

test('an invite is signed before it leaves', async () => {
  const room = await policedRoom();
  const invites = [];
  peer.route('PUT', `${V2}/invite/:roomId/:eventId`, ({ body }) => {
    invites.push(body.event);
    return { event: countersign(body.event, version, peer.key) };
  });
  const invite = (name) => alice.request('POST', `/rooms/${enc(room.roomId)}/invite`, { user_id: peer.userId(name) });
  expect((await invite('friend')).status).toBe(200);
  peer.route('POST', SIGN, () => reply(400, { errcode: 'M_FORBIDDEN' }));
  expect([(await invite('victim')).status, invites.map(isSigned)]).toEqual([400, [true]]);
});

test('while the policy server is down users can leave, and moderators can turn it off', async () => {
  const [first, second] = [await policedRoom(), await policedRoom()];
  peer.route('POST', SIGN, () => reply(502, ''));
  expect((await send(first, 'lost')).status).toBe(502);
  await alice.leave(first.roomId);
  await alice.setState(second.roomId, 'm.room.policy', {});
  expect((await send(second, 'free')).status).toBe(200);
});

test('the log passes deep verification', async () => {
  const { log, views, signingKey } = server.node;
  expect((await verifyEvents(log, views.position, [signingKey.publicKey])).events).toBeGreaterThan(50);
});
