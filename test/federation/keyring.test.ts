import { randomBytes } from 'node:crypto';
import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { SigningKey, unpaddedBase64, verifyJson } from '../../src/matrix/signing.js';
import { readSigningKey } from '../../src/node/signing-key.js';
import { signatureVerdicts, toCandidate } from '../../src/services/federation/receive/check-pdus.js';
import { FanOut } from '../../src/services/peers/fan-out.js';
import { Keyring } from '../../src/services/peers/keyring.js';
import { firstAnswer } from '../../src/support/first-answer.js';
import { enc } from '../support/client.js';
import { fixedDns, startFederatedServer } from '../support/federation.js';
import { hangingServers } from '../support/hanging.js';
import { scratchFolder } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom } from '../support/scripted-room.js';

const QUERY = '/_matrix/key/v2/query';
const DAY_MS = 86_400_000;

let server, alice, peer, notary, hanging;
/** What the notary has, by server. */
const archive = new Map();

const newKey = (name, id = 'a') => new SigningKey(name, `ed25519:${id}`, randomBytes(32));
const responseOf = (key, valid_until_ts = Date.now() + DAY_MS) =>
  key.signJson({ server_name: key.serverName, valid_until_ts, verify_keys: { [key.keyId]: { key: key.publicKey } } });
function archived(key, validUntilMs?) {
  archive.set(key.serverName, [
    ...(archive.get(key.serverName) ?? []),
    notary.key.signJson(responseOf(key, validUntilMs)),
  ]);
  return key;
}
const answerQuery = ({ body }) => ({
  server_keys: Object.keys(body.server_keys).flatMap((name) => archive.get(name) ?? []),
});
const queries = () => notary.requests.filter(({ url }) => url === QUERY).length;
const joinAs = (room, key) => room.member(`@user:${key.serverName}`, 'join', { key });
const membersOf = async (user, { roomId }) =>
  Object.keys((await user.get(`/rooms/${enc(roomId)}/joined_members`)).joined);

beforeAll(async () => {
  [peer, notary, hanging] = await Promise.all([ScriptedPeer.start(), ScriptedPeer.start(), hangingServers(1300)]);
  notary.route('POST', QUERY, answerQuery);
  server = await startFederatedServer(
    { federation: { trusted_key_servers: [notary.name] } },
    { services: [fixedDns(hanging.dns)] },
  );
  alice = await server.register();
});

test('a join keeps the members of dead servers and of live ones, and asks the notary only a few times', async () => {
  const live = await Promise.all([ScriptedPeer.start(), ScriptedPeer.start()]);
  const room = new ScriptedRoom(peer);
  for (const name of hanging.names.slice(0, 1100)) joinAs(room, archived(newKey(name)));
  for (const { key } of live) joinAs(room, key);
  await alice.join(room.roomId, peer.name);
  expect(await membersOf(alice, room)).toHaveLength(1104);
  expect(queries()).toBeLessThanOrEqual(4);
});

test('a notary that refuses a large query is asked in parts', async () => {
  notary.route('POST', QUERY, (request) =>
    Object.keys(request.body.server_keys).length > 100 ? reply(413, { errcode: 'M_TOO_LARGE' }) : answerQuery(request),
  );
  const keys = Array.from({ length: 150 }, (_, index) => archived(newKey(`gone${index}.test:1`)));
  const found = keys.map((key) => server.node.service(Keyring).publicKey(key.serverName, key.keyId, 0, true));
  expect(await Promise.all(found)).toEqual(keys.map((key) => key.publicKey));
  notary.route('POST', QUERY, answerQuery);
});

test('a key waits its turn when all connections are taken', async () => {
  const narrow = await startFederatedServer({}, { services: [[FanOut, () => new FanOut(1)]] });
  const live = await Promise.all([1, 2, 3].map(() => ScriptedPeer.start()));
  const found = live.map(({ name, key }) => narrow.node.service(Keyring).publicKey(name, key.keyId));
  expect(await Promise.all(found)).toEqual(live.map(({ key }) => key.publicKey));
});

test('each of a dead server’s keys is good for its own time, and a missing key is no bad signature', async () => {
  const [name, room] = ['rotated.test:1', new ScriptedRoom(peer)];
  const keys = [1, 2, 3, 4, 5, 6].map((age) => archived(newKey(name, age), age * 1000));
  const verdictOf = async (key, origin_server_ts) => {
    const { pdu } = room.fork({ key, sender: `@user:${name}`, origin_server_ts });
    return (await signatureVerdicts(server.node, [toCandidate(pdu, room)], room.version))[0];
  };
  for (const [index, key] of keys.entries()) expect(await verdictOf(key, (index + 1) * 1000)).toBe('signed');
  expect(await verdictOf(keys[0], 1001)).toEqual([{ serverName: name, keyId: 'ed25519:1' }]);
  expect([await verdictOf(newKey(name, 1), 1), await verdictOf(peer.key, 1)]).toEqual(['bad', 'bad']);
  archived(keys[0], 2500);
  expect(await verdictOf(keys[0], 2500)).toBe('signed');
});

test('a room in which this server used an earlier key is joined, if the notary has that key', async () => {
  const [room, key] = [new ScriptedRoom(peer), archived(newKey(server.name, 'lost'))];
  room.member(alice.userId, 'join', { key });
  room.member(alice.userId, 'leave', { key });
  await alice.join(room.roomId, peer.name);
  expect(await membersOf(alice, room)).toContain(alice.userId);
});

test('a join that fails for want of a key names it, and the remedy', async () => {
  const [room, key] = [new ScriptedRoom(peer), newKey('gone.test:1', 'old')];
  for (let index = 0; index < 5; index++) joinAs(room, newKey(`bystander${index}.test:1`));
  const sender = joinAs(room, key).pdu.sender;
  const users = { [room.admin]: 100, [sender]: 100 };
  room.setState('m.room.power_levels', { users });
  room.setState('m.room.power_levels', { users, ban: 60 }, { sender, key });
  await expect(alice.join(room.roomId, peer.name)).rejects.toThrow(/ed25519:old of gone.test:1.*trusted_key_servers/);
});

test('as a notary it keeps serving keys that their server has dropped', async () => {
  const other = await ScriptedPeer.start();
  const ask = async (...keyIds) => {
    const server_keys = { [other.name]: Object.fromEntries(keyIds.map((id) => [`ed25519:${id}`, {}])) };
    const responses = (await peer.ok(server, 'POST', QUERY, { server_keys })).server_keys;
    const { keyId, publicKey } = server.node.signingKey;
    expect(responses.every((response) => verifyJson(response, server.name, keyId, publicKey))).toBe(true);
    return responses.flatMap(({ verify_keys }) => Object.keys(verify_keys).map((id) => id.slice(8))).sort();
  };
  for (const id of ['1', '2', '3']) {
    other.key = newKey(other.name, id);
    expect(await ask(id)).toEqual([id]);
  }
  await server.expectReplayToMatch();
  expect([await ask('1'), await ask('1', '3'), await ask()]).toEqual([['1'], ['1', '3'], ['1', '2', '3']]);
});

test('every key in signing.key is published and signs the list, and the first signs events', async () => {
  const seed = randomBytes(32);
  const [first, second] = [server.node.signingKey, new SigningKey(server.name, 'ed25519:second', seed)];
  appendFileSync(join(server.config.data_dir, 'signing.key'), `\r\ned25519 second ${unpaddedBase64(seed)}`);
  await server.restart();
  const response = await peer.ok(server, 'GET', '/_matrix/key/v2/server');
  for (const { keyId, publicKey } of [first, second]) {
    expect([response.verify_keys[keyId], verifyJson(response, server.name, keyId, publicKey)]).toEqual([
      { key: publicKey },
      true,
    ]);
  }
  expect(server.node.signingKey.keyId).toBe(first.keyId);
});

test.each([
  ['ed25519 b short', /Line 2 of/],
  [`ed25519 a ${'B'.repeat(43)}`, /two keys with the ID a/],
])('a signing.key whose second line is "%s" is refused', (line, message) => {
  const data_dir = scratchFolder();
  writeFileSync(join(data_dir, 'signing.key'), `ed25519 a ${'A'.repeat(43)}\n${line}\n`);
  expect(() => readSigningKey({ data_dir })).toThrow(message);
});

test('servers that hang do not keep a live one from being asked for keys, or for a space', async () => {
  const [userId, dead] = [peer.userId('bob'), hanging.names.slice(1100)];
  const keys = { user_id: userId, device_id: 'D', keys: {} };
  peer.route('POST', '/_matrix/federation/v1/user/keys/query', () => ({ device_keys: { [userId]: { D: keys } } }));
  peer.route('POST', '/_matrix/federation/v1/user/keys/claim', () => ({
    one_time_keys: { [userId]: { D: { k: 'v' } } },
  }));
  const all = (value) => Object.fromEntries([...dead.map((name) => `@u:${name}`), userId].map((id) => [id, value]));
  const [queried, claimed] = await Promise.all([
    alice.post('/keys/query', { device_keys: all([]), timeout: 5000 }),
    alice.post('/keys/claim', { one_time_keys: all({ D: 'signed_curve25519' }), timeout: 5000 }),
  ]);
  expect([queried.device_keys[userId], claimed.one_time_keys[userId]]).toEqual([{ D: keys }, { D: { k: 'v' } }]);
  expect([Object.keys(queried.failures), Object.keys(claimed.failures)]).toEqual([dead, dead]);

  const room = {
    room_id: '!far:away',
    join_rule: 'public',
    num_joined_members: 1,
    world_readable: true,
    guest_can_join: false,
  };
  peer.route('GET', '/_matrix/federation/v1/hierarchy/:roomId', () => ({ room, children: [] }));
  const child = {
    type: 'm.space.child',
    state_key: room.room_id,
    content: { via: [...hanging.names.slice(0, 3), peer.name] },
  };
  const { room_id } = await alice.post('/createRoom', {
    creation_content: { type: 'm.space' },
    initial_state: [child],
  });
  const { rooms } = await alice.get(`/_matrix/client/v1/rooms/${enc(room_id)}/hierarchy`);
  expect(rooms.map((one) => one.room_id)).toEqual([room_id, room.room_id]);
});

test('the first answer is found whatever the candidates before it do', async () => {
  const ways = {
    hangs: () => new Promise(() => {}),
    throws: () => Promise.reject(new Error('failed')),
    lacks: async () => undefined,
    answers: async () => 'answer',
  };
  await fc.assert(
    fc.asyncProperty(fc.array(fc.constantFrom(...Object.keys(ways)), { maxLength: 6 }), async (kinds) => {
      fc.pre(kinds.includes('answers') || !kinds.includes('hangs'));
      const got = await firstAnswer(kinds, (kind) => ways[kind](), 1).catch(({ message }) => message);
      expect(got).toBe(kinds.includes('answers') ? 'answer' : kinds.includes('throws') ? 'failed' : undefined);
    }),
  );
});
