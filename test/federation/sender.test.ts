import { beforeAll, describe, expect, test } from 'vitest';
import { defineCommand } from '../../src/ingest/command.js';
import { sendEvent } from '../../src/ingest/deciders/send.js';
import { queueEdu } from '../../src/ingest/edu-outbox.js';
import { outboundRooms, queuedEdus } from '../../src/projections/views/destinations.js';
import { isAllowedByAcl } from '../../src/services/federation/acl.js';
import { sendEphemeralEdu } from '../../src/services/federation/edu.js';
import { FederationClient } from '../../src/services/peers/client.js';
import { Resolver } from '../../src/services/peers/resolver.js';
import { authority } from '../support/certificates.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { peerSets } from '../support/peer-membership.js';
import { eventually } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';

const DESTINATIONS = '/_synapse/admin/v1/federation/destinations';
const NEVER = { min_retry_interval_ms: 3_600_000, max_retry_interval_ms: 3_600_000 };

let server;
let admin;

const queueEdus = defineCommand('test.edus', async (decision, { to, contents }) => {
  for (const content of contents) queueEdu(decision, to, 'test.edu', content);
  return decision.commit();
});

const numbers = (count) => Array.from({ length: count }, (_, index) => index);
const bodiesAt = (peer) => peer.pdus.filter(({ type }) => type === 'm.room.message').map(({ content }) => content.body);
const testEdusAt = (peer) => peer.edus.filter(({ edu_type }) => edu_type === 'test.edu').map(({ content }) => content);
const statusOf = (peer, as = admin) => as.get(`${DESTINATIONS}/${peer.name}`);
const positionOf = async (eventId) => (await server.node.rooms.event(eventId)).position;
const setMember = (roomId, userId, membership, sender = admin.userId) =>
  server.node.submit(sendEvent, { roomId, type: 'm.room.member', sender, stateKey: userId, content: { membership } });
const untilFailing = (peer, as = admin) => eventually(async () => (await statusOf(peer, as)).retry_last_ts > 0);

async function roomWith(...peers) {
  const roomId = await admin.createRoom();
  for (const peer of peers) await peerSets(peer, server, roomId, 'join');
  return roomId;
}

/** Makes a peer take a transaction with PDUs only when the test lets it. */
function holdTransactions(peer) {
  const held: (() => void)[] = [];
  peer.takeTransactions(({ body }) => body.pdus.length > 0 && new Promise<void>((resolve) => held.push(resolve)));
  return {
    arrived: () => eventually(() => held.length > 0),
    takeOne: () => held.shift()?.(),
    takeAll() {
      peer.takeTransactions();
      for (const take of held.splice(0)) take();
    },
  };
}

beforeAll(async () => {
  const dns = {
    addresses: async (name) => (name.endsWith('.crowd.test') ? ['127.0.0.1'] : []),
    services: async () => [],
  };
  server = await startFederatedServer({}, { services: [[Resolver, () => dns]] });
  admin = await server.registerAdmin();
});

describe('who gets an event', () => {
  test('a room with no other server leaves no trace', async () => {
    const roomId = await admin.createRoom();
    await admin.send(roomId, 'alone');
    expect(await server.node.views.get(outboundRooms, [roomId])).toBeUndefined();
    expect(await admin.get(DESTINATIONS)).toEqual({ destinations: [], total: 0 });
  });

  test('the servers in the room at that event do, and the origin of a join does not', async () => {
    const [first, second] = [await ScriptedPeer.start(), await ScriptedPeer.start()];
    const roomId = await roomWith(first);
    const summary = (peer) =>
      peer.pdus.map(({ content, state_key }) => content.body ?? `${content.membership} ${state_key}`);
    await admin.send(roomId, 'before');
    await peerSets(second, server, roomId, 'join');
    await peerSets(second, server, roomId, 'join', 'other');
    await setMember(roomId, first.userId('guest'), 'leave');
    await admin.send(roomId, 'between');
    await peerSets(first, server, roomId, 'join');
    await admin.send(roomId, 'after');
    await eventually(() => [first, second].every((peer) => bodiesAt(peer).includes('after')));
    const [kick, joins] = [
      `leave ${first.userId('guest')}`,
      ['guest', 'other'].map((name) => `join ${second.userId(name)}`),
    ];
    expect(summary(first)).toEqual(['before', ...joins, kick, 'after']);
    expect(summary(second)).toEqual([kick, 'between', `join ${first.userId('guest')}`, 'after']);
  });

  test('a server hears that its invite is rescinded, and nothing else of the room', async () => {
    const peer = await ScriptedPeer.start();
    const roomId = await admin.createRoom();
    await setMember(roomId, peer.userId('guest'), 'invite');
    await admin.send(roomId, 'private');
    await setMember(roomId, peer.userId('guest'), 'ban');
    await admin.send(roomId, 'private');
    await admin.send(await roomWith(peer), 'last');
    await eventually(() => bodiesAt(peer).length > 0);
    expect(peer.pdus.map(({ content }) => content.membership ?? content.body)).toEqual(['ban', 'last']);
  });

  test('ephemeral EDUs reach the present servers in order', async () => {
    const [stays, leaves] = [await ScriptedPeer.start(), await ScriptedPeer.start()];
    const roomId = await roomWith(stays, leaves);
    await peerSets(leaves, server, roomId, 'leave');
    for (const n of numbers(150)) sendEphemeralEdu(server.node, { roomId }, 'test.edu', { n });
    sendEphemeralEdu(server.node, { destinations: [leaves.name, server.name] }, 'test.edu', { n: -1 });
    await eventually(() => expect(testEdusAt(stays).map(({ n }) => n)).toEqual(numbers(150)));
    await eventually(() => expect(testEdusAt(leaves)).toEqual([{ n: -1 }]));
    expect(Math.max(...stays.transactions.map(({ edus }) => edus.length))).toBeLessThanOrEqual(100);
  });

  test('malformed and unknown EDUs that arrive do not stop the ones after them', async () => {
    const peer = await ScriptedPeer.start();
    const roomId = await roomWith(peer);
    const typing = { edu_type: 'm.typing', content: { room_id: roomId, user_id: peer.userId('guest'), typing: true } };
    const junk = [
      null,
      7,
      { edu_type: 'm.typing' },
      { edu_type: '__proto__', content: {} },
      { ...typing, content: {} },
    ];
    await peer.sendTransaction(server, { edus: [...junk, typing] });
    const { events } = (await admin.sync()).rooms.join[roomId].ephemeral;
    expect(events).toContainEqual({ type: 'm.typing', content: { user_ids: [peer.userId('guest')] } });
  });

  test('the present ACL decides who may take part', async () => {
    const roomId = await admin.createRoom();
    expect(await isAllowedByAcl(server.node, roomId, 'a.test')).toBe(true);
    await admin.setState(roomId, 'm.room.server_acl', { allow: ['*'], deny: ['a.test'] });
    expect(await isAllowedByAcl(server.node, roomId, 'a.test')).toBe(false);
    await admin.setState(roomId, 'm.room.server_acl', { allow: ['*'] });
    expect(await isAllowedByAcl(server.node, roomId, 'a.test')).toBe(true);
  });
});

describe('outages', () => {
  test('a peer that never got anything gets two rooms and its EDUs unprompted after a restart', async () => {
    const [peer, living] = [await ScriptedPeer.start(), await ScriptedPeer.start()];
    const rooms = [await roomWith(peer), await roomWith(peer)];
    await peer.stop();
    for (const n of numbers(60)) await admin.send(rooms[n % 2], String(n));
    const secret = await admin.send(rooms[0], 'secret');
    await admin.put(`/rooms/${enc(rooms[0])}/send/m.room.redaction/1`, { redacts: secret });
    const contents = numbers(150).map((n) => ({ n }));
    const first = await server.node.submit(queueEdus, { to: [peer.name, living.name, server.name], contents });
    await untilFailing(peer);
    await eventually(() => expect(testEdusAt(living)).toEqual(contents));
    await eventually(async () => (await server.node.views.get(queuedEdus, [first + 149])).waiting === 1);

    await server.restart({ deleteViews: true });
    expect((await statusOf(peer)).failure_ts).toBeGreaterThan(0);
    await peer.resume();
    await eventually(() => expect(bodiesAt(peer)).toEqual([...numbers(60).map(String), undefined]));
    await eventually(() => expect(testEdusAt(peer)).toEqual(contents));
    expect(testEdusAt(living)).toEqual(contents);
    expect(peer.transactions.map(({ pdus }) => pdus.length).filter(Boolean)).toEqual([50, 12]);
    expect(Math.max(...peer.transactions.map(({ edus }) => edus.length))).toBe(100);

    await eventually(async () => (await server.node.views.get(queuedEdus, [first + 149])) === undefined);
    const released: number[] = [];
    const reading = new AbortController();
    for await (const records of server.node.views.follow(first, reading.signal)) {
      for (const { type, releases } of records) if (type === 'DeliveriesSettled') released.push(...releases);
      if (records.at(-1).position >= server.node.views.position) reading.abort();
    }
    expect(released.filter((at) => at >= first && at < first + 150)).toEqual(numbers(150).map((n) => first + n));
    expect(await statusOf(peer)).toMatchObject({ retry_last_ts: 0, retry_interval: 0, failure_ts: null });
  });

  test("of a long backlog each room's end is sent", async () => {
    const peer = await ScriptedPeer.start();
    const [quiet, busy] = [await roomWith(peer), await roomWith(peer)];
    await peer.stop();
    await admin.send(quiet, 'quiet');
    await untilFailing(peer);
    const message = (n) => ({
      roomId: busy,
      type: 'm.room.message',
      sender: admin.userId,
      content: { body: String(n) },
    });
    await Promise.all(numbers(600).map((n) => server.node.submit(sendEvent, message(n))));
    await server.node.views.level();
    await peer.resume();
    await eventually(() => expect(bodiesAt(peer)).toEqual(['quiet', '595', '596', '597', '598', '599']));
  });

  test('a refused transaction is repeated under its ID, at growing intervals', async () => {
    const peer = await ScriptedPeer.start();
    const roomId = await roomWith(peer);
    const tried = new Set();
    peer.takeTransactions(
      ({ params, body }) => body.pdus.length > 0 && tried.add(params.txnId) && reply(500, { errcode: 'M_UNKNOWN' }),
    );
    await admin.send(roomId, 'again');
    await eventually(async () => (await statusOf(peer)).retry_interval > 300);
    const { failure_ts, retry_last_ts } = await statusOf(peer);
    expect(failure_ts).toBeLessThan(retry_last_ts);
    peer.takeTransactions();
    await eventually(() => expect(bodiesAt(peer)).toEqual(['again']));
    expect([...tried]).toEqual([peer.transactions.find(({ pdus }) => pdus.length > 0).txnId]);
  });

  test('a transaction that can never be taken does not block the next', async () => {
    const peer = await ScriptedPeer.start();
    const roomId = await roomWith(peer);
    peer.takeTransactions(({ bytes }) => bytes.includes('poison') && reply(400, { errcode: 'M_BAD_JSON' }));
    await admin.send(roomId, 'poison');
    await untilFailing(peer);
    await admin.send(roomId, 'next');
    await eventually(() => expect(bodiesAt(peer)).toEqual(['next']));
  });

  test('transactions are capped in bytes, and nothing is skipped for it', async () => {
    const peer = await ScriptedPeer.start();
    const roomId = await roomWith(peer);
    const gate = holdTransactions(peer);
    const padding = 'x'.repeat(60_000);
    for (const n of numbers(25)) {
      await admin.send(roomId, { body: String(n), msgtype: 'm.text', padding });
      await server.node.submit(queueEdus, { to: [peer.name], contents: [{ n, padding }] });
      sendEphemeralEdu(server.node, { roomId }, 'test.ephemeral', { n, padding });
    }
    gate.takeAll();
    const ephemeral = () => peer.edus.filter(({ edu_type }) => edu_type === 'test.ephemeral');
    await eventually(() => expect(ephemeral().map(({ content }) => content.n)).toEqual(numbers(25)));
    await eventually(() => expect(testEdusAt(peer).map(({ n }) => n)).toEqual(numbers(25)));
    await eventually(() => expect(bodiesAt(peer)).toEqual(numbers(25).map(String)));
    expect(Math.max(...peer.requests.map(({ bytes }) => bytes.length))).toBeLessThan(1_000_000);
  });

  test('recorded progress never passes an unsent event, and a room that we left is finished once', async () => {
    const peer = await ScriptedPeer.start();
    const rooms = [await roomWith(peer), await roomWith(peer)];
    const gate = holdTransactions(peer);
    const first = await admin.send(rooms[0], 'first');
    await gate.arrived();
    await Promise.all(numbers(20).map((n) => admin.send(rooms[n % 2], String(n))));
    const leave = await setMember(rooms[0], admin.userId, 'leave');
    expect((await statusOf(peer)).last_successful_stream_ordering).toBeNull();
    gate.takeOne();
    await gate.arrived();
    await eventually(async () => (await statusOf(peer)).last_successful_stream_ordering !== null);
    expect((await statusOf(peer)).last_successful_stream_ordering).toBe(await positionOf(first));
    const orderings = async () => (await admin.get(`${DESTINATIONS}/${peer.name}/rooms`)).rooms;
    expect(await orderings()).toContainEqual({ room_id: rooms[0], stream_ordering: await positionOf(first) });

    gate.takeAll();
    const stream_ordering = await positionOf(leave);
    await eventually(async () => expect(await orderings()).toContainEqual({ room_id: rooms[0], stream_ordering }));
    await server.restart();
    await admin.send(rooms[1], 'last');
    await eventually(() => bodiesAt(peer).includes('last'));
    expect(peer.pdus).toHaveLength(23);
  });

  test('servers that hang hold up neither a send nor the servers that answer', async () => {
    const crowd = await ScriptedPeer.start({ tls: authority.issue(['*.crowd.test']) });
    const reached = new Set();
    crowd.takeTransactions(({ servername, bytes }) => {
      if (servername.startsWith('dead')) return new Promise(() => {});
      return bytes.includes('hello') && reached.add(servername);
    });
    const roomId = await admin.createRoom();
    for (const n of numbers(100)) {
      const userId = `@guest:${n % 2 ? 'living' : 'dead'}${n}.crowd.test:${crowd.port}`;
      await setMember(roomId, userId, 'join', userId);
    }
    await admin.send(roomId, 'hello');
    await eventually(() => reached.size === 50, 100_000);
    await server.expectReplayToMatch();
  });
});

describe('back-off', () => {
  let patient;
  let operator;

  async function failingPeer() {
    const peer = await ScriptedPeer.start();
    const roomId = await operator.createRoom();
    await peerSets(peer, patient, roomId, 'join');
    peer.takeTransactions(() => reply(502, 'Bad gateway'));
    await operator.send(roomId, 'waiting');
    await untilFailing(peer, operator);
    peer.takeTransactions();
    return peer;
  }

  const ask = (peer) =>
    patient.node.service(FederationClient).request({ destination: peer.name, method: 'GET', path: '/ask' });
  const untilCaughtUp = (peer) => eventually(() => expect(bodiesAt(peer)).toEqual(['waiting']));

  beforeAll(async () => {
    await server.stop();
    patient = await startFederatedServer({ federation: { ...NEVER, edu_lifetime_ms: 1 } });
    operator = await patient.registerAdmin();
  });

  test('a 403 or 404 does not clear it, and a success does', async () => {
    const peer = await failingPeer();
    const before = await statusOf(peer, operator);
    for (const status of [403, 404]) {
      peer.route('GET', '/ask', () => reply(status, { errcode: 'M_UNKNOWN' }));
      await expect(ask(peer)).rejects.toMatchObject({ status });
    }
    expect(await statusOf(peer, operator)).toEqual(before);
    peer.route('GET', '/ask', () => ({}));
    await ask(peer);
    await untilCaughtUp(peer);
  });

  test("the peer's own request clears it, if it is signed", async () => {
    const peer = await failingPeer();
    const path = '/_matrix/federation/v1/query/nothing';
    const authorization = `X-Matrix origin="${peer.name}",key="${peer.key.keyId}",sig="wrong"`;
    await peer.request(patient, 'GET', path, undefined, { authorization });
    expect((await statusOf(peer, operator)).retry_interval).toBe(3_600_000);
    await peer.request(patient, 'GET', path);
    await untilCaughtUp(peer);
  });

  test('an administrator resets it, once', async () => {
    const peer = await failingPeer();
    const reset = `${DESTINATIONS}/${peer.name}/reset_connection`;
    expect(await operator.post(reset)).toEqual({});
    await untilCaughtUp(peer);
    expect(await operator.refusal('POST', reset, {})).toBe('400 M_UNKNOWN');
  });

  test('an EDU for a server that stays down is given up in the end', async () => {
    const peer = await ScriptedPeer.start();
    await peer.stop();
    const position = await patient.node.submit(queueEdus, { to: [peer.name], contents: [{}] });
    await eventually(async () => (await patient.node.views.get(queuedEdus, [position])) === undefined);
  });

  test('the list is ordered, paged and for administrators only', async () => {
    const list = (query) => operator.get(`${DESTINATIONS}?${query}`);
    const settled = ({ retry_last_ts, last_successful_stream_ordering }) =>
      retry_last_ts || last_successful_stream_ordering;
    await eventually(async () => (await list('')).destinations.every(settled));
    const { destinations: all, total } = await list('');
    expect(total).toBe(4);
    expect(await list('from=1&limit=2')).toEqual({ destinations: all.slice(1, 3), total, next_token: '3' });
    expect(await list('from=3&dir=b')).toEqual({ destinations: [all[0]], total });
    for (const field of ['retry_last_ts', 'retry_interval', 'failure_ts', 'last_successful_stream_ordering']) {
      for (const [dir, sign] of Object.entries({ f: 1, b: -1 })) {
        const expected = all.toSorted((a, b) => sign * (a[field] - b[field]));
        expect((await list(`order_by=${field}&dir=${dir}`)).destinations).toEqual(expected);
      }
    }
    for (const query of ['from=-1', 'limit=x', 'order_by=name', 'dir=up']) {
      expect(await operator.refusal('GET', `${DESTINATIONS}?${query}`)).toBe('400 M_INVALID_PARAM');
    }
    const user = await patient.register();
    for (const [method, path] of [
      ['GET', ''],
      ['GET', '/rooms'],
      ['POST', '/reset_connection'],
    ]) {
      expect(await operator.refusal(method, `${DESTINATIONS}/unknown.test${path}`)).toBe('404 M_NOT_FOUND');
      expect(await user.refusal(method, `${DESTINATIONS}/unknown.test${path}`)).toBe('403 M_FORBIDDEN');
    }
    expect(await user.refusal('GET', DESTINATIONS)).toBe('403 M_FORBIDDEN');
    await patient.expectReplayToMatch();
  });
});
