import { beforeAll, expect, test } from 'vitest';
import { verifyJson } from '../../src/matrix/signing.js';
import { Keyring } from '../../src/services/peers/keyring.js';
import { startFederatedServer } from '../support/federation.js';
import { peerSets } from '../support/peer-membership.js';
import { eventually } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';
import { startSynapse } from '../support/synapse.js';

const BASE = '/_synapse/admin/v1/federation/destinations';
const HOUR_MS = 3_600_000;

let engram;
let synapse;
let sides;
let peers;

/** Both servers live through the same story: two peers take messages at different times, and a third is down. */
async function tellStory(server) {
  const [admin, user] = [await server.registerAdmin(), await server.register()];
  const rooms: string[] = [];
  for (const peer of [peers.late, peers.early, peers.late, peers.down, peers.late]) {
    rooms.push(await admin.createRoom());
    await peerSets(peer, server, rooms.at(-1), 'join');
  }
  return { admin, user, rooms };
}

async function deliver({ admin, rooms }) {
  const statusOf = (peer) => admin.get(`${BASE}/${peer.name}`);
  for (const index of [1, 3, 0, 2, 4]) await admin.send(rooms[index], 'hello');
  await eventually(async () => {
    const { rooms: shared } = await admin.get(`${BASE}/${peers.late.name}/rooms`);
    const orderings = shared.map(({ stream_ordering }) => stream_ordering);
    expect(orderings.filter(Boolean)).toHaveLength(3);
    expect((await statusOf(peers.late)).last_successful_stream_ordering).toBe(Math.max(...orderings));
    expect((await statusOf(peers.early)).last_successful_stream_ordering).toBeGreaterThan(0);
    expect((await statusOf(peers.down)).retry_last_ts).toBeGreaterThan(0);
  }, 100_000);
}

/** An answer without what must differ: times, positions, room IDs and the wording of errors. */
async function answer(side, method, path, as = 'admin') {
  const { status, bytes } = await side[as].request(method, BASE + path, method === 'POST' ? {} : undefined);
  const body = JSON.parse(bytes, (key, value) => {
    if (key === 'room_id')
      return side.rooms
        .filter((_, index) => index % 2 === 0)
        .sort()
        .indexOf(value);
    if (key === 'error') return undefined;
    return typeof value === 'number' && value > 0 && key !== 'total' ? 'positive' : value;
  });
  return { status, body };
}

async function expectAlike(method, path, status, as?) {
  const [ours, theirs] = await Promise.all(sides.map((side) => answer(side, method, path, as)));
  expect(ours, `${method} ${path}`).toEqual(theirs);
  expect(ours.status, `${method} ${path}`).toBe(status);
}

beforeAll(async () => {
  peers = { early: await ScriptedPeer.start(), down: await ScriptedPeer.start(), late: await ScriptedPeer.start() };
  engram = await startFederatedServer({
    federation: { min_retry_interval_ms: HOUR_MS, max_retry_interval_ms: HOUR_MS },
  });
  synapse = await startSynapse({ federation: { destination_min_retry_interval: '1h', max_long_retries: 0 } });
  sides = [await tellStory(engram), await tellStory(synapse)];
  await peers.down.stop();
  await Promise.all(sides.map(deliver));
});

test('the list of destinations is the same in every order and page', async () => {
  const orders = ['destination', 'retry_last_ts', 'retry_interval', 'failure_ts', 'last_successful_stream_ordering'];
  for (const order of orders) for (const dir of 'fb') await expectAlike('GET', `?order_by=${order}&dir=${dir}`, 200);
  const pages = ['', 'limit=2', 'from=1&limit=1', 'from=2', 'from=9', 'limit=0', `destination=:${peers.late.port}`];
  for (const query of pages) await expectAlike('GET', `?${query}`, 200);
});

test('details and rooms are the same', async () => {
  for (const { name } of Object.values<ScriptedPeer>(peers)) await expectAlike('GET', `/${name}`, 200);
  for (const query of ['', 'dir=b', 'limit=2', 'from=1&limit=1&dir=b', 'from=5']) {
    await expectAlike('GET', `/${peers.late.name}/rooms?${query}`, 200);
  }
});

test('during an outage Synapse gives the last event owed in a room, and Engram the last one delivered', async () => {
  const [ours, theirs] = await Promise.all(sides.map((side) => answer(side, 'GET', `/${peers.down.name}/rooms`)));
  expect([ours, theirs].map(({ body }) => body.rooms.map(({ stream_ordering }) => stream_ordering))).toEqual([
    [0],
    ['positive'],
  ]);
});

test('errors are the same', async () => {
  for (const query of ['from=-1', 'limit=-1', 'limit=x', 'from=1.5', 'dir=up']) {
    for (const path of ['', `/${peers.late.name}/rooms`]) await expectAlike('GET', `${path}?${query}`, 400);
  }
  await expectAlike('GET', '?order_by=name', 400);
  await expectAlike('GET', '', 403, 'user');
  for (const [method, path] of [
    ['GET', ''],
    ['GET', '/rooms'],
    ['POST', '/reset_connection'],
  ]) {
    await expectAlike(method, `/127.0.0.1:1${path}`, 404);
    await expectAlike(method, `/${peers.down.name}${path}`, 403, 'user');
  }
  await expectAlike('POST', `/${peers.late.name}/reset_connection`, 400);
});

test('after a reset both deliver what waited, and report the same', async () => {
  await peers.down.resume();
  await expectAlike('POST', `/${peers.down.name}/reset_connection`, 200);
  await eventually(() => expect(peers.down.pdus.filter(({ content }) => content.body === 'hello')).toHaveLength(2));
  for (const { admin } of sides) {
    await eventually(async () => (await admin.get(`${BASE}/${peers.down.name}`)).last_successful_stream_ordering > 0);
  }
  await expectAlike('GET', `/${peers.down.name}`, 200);
});

test("each passes on the other's keys as a notary", async () => {
  const stories = [
    [engram, synapse, 'ed25519:test'],
    [synapse, engram, engram.node.signingKey.keyId],
  ];
  for (const [notary, subject, wanted] of stories) {
    const query = { server_keys: { [subject.name]: { [wanted]: { minimum_valid_until_ts: Date.now() } } } };
    const [keys] = (await peers.early.ok(notary, 'POST', '/_matrix/key/v2/query', query)).server_keys;
    for (const { name } of [notary, subject]) {
      const [keyId] = Object.keys(keys.signatures[name]);
      expect(verifyJson(keys, name, keyId, await engram.node.service(Keyring).publicKey(name, keyId, Date.now()))).toBe(
        true,
      );
    }
  }
});

test('Synapse serves as a trusted key server', async () => {
  const trusting = await startFederatedServer({ federation: { trusted_key_servers: [synapse.name] } });
  const shy = await ScriptedPeer.start();
  shy.route('GET', '/_matrix/key/v2/server', ({ headers }) =>
    headers['user-agent'].startsWith('Synapse') ? shy.keyResponse() : reply(404),
  );
  expect(await trusting.node.service(Keyring).publicKey(shy.name, shy.key.keyId, Date.now())).toBe(shy.key.publicKey);
});
