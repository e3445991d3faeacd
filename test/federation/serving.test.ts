import { randomBytes, randomUUID } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { sendEvent } from '../../src/ingest/deciders/send.js';
import { countersign, hashAndSign, identify } from '../../src/matrix/event-signing.js';
import { roomVersion } from '../../src/matrix/room-versions.js';
import { SigningKey, signaturesBy } from '../../src/matrix/signing.js';
import { enc, PASSWORD } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { bodiesOf, roomInSync, stateIdsOf, stateOf } from '../support/room-reading.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom, V1, V2 } from '../support/scripted-room.js';

let server, peer, stranger, alice;

beforeAll(async () => {
  [server, peer, stranger] = await Promise.all([startFederatedServer(), ScriptedPeer.start(), ScriptedPeer.start()]);
  alice = await server.register();
});

const get = (path) => peer.ok(server, 'GET', V1 + path);
const refusal = async (asking) => {
  const { status, body } = await asking;
  return `${status} ${body.errcode}`;
};
const makeJoin = (roomId, userId, query = '?ver=1&ver=11&ver=12') =>
  peer.request(server, 'GET', `${V1}/make_join/${enc(roomId)}/${enc(userId)}${query}`);

async function signedJoin(roomId, changes = {}) {
  const { event, room_version } = (await makeJoin(roomId, peer.userId('guest'))).body;
  const named = room_version === '1' && { event_id: `$${randomUUID()}:${peer.name}` };
  return hashAndSign({ ...event, ...named, ...changes }, roomVersion(room_version), peer.key);
}

const submit = (endpoint, { roomId, eventId, pdu }, sender = peer) =>
  sender.request(server, 'PUT', `${endpoint}/${enc(roomId)}/${enc(eventId)}`, pdu);

async function join(roomId) {
  const event = await signedJoin(roomId);
  expect((await submit(`${V2}/send_join`, event)).status).toBe(200);
  return event;
}

const idsOf = (pdus, version = '12') => pdus.map((pdu) => identify(pdu, roomVersion(version)).eventId);

describe('the join handshake', () => {
  test('gives the state before the join, again when repeated, and in a list in its first version', async () => {
    const roomId = await alice.createRoom();
    const before = await stateIdsOf(alice, roomId);
    const event = await signedJoin(roomId);
    const { body } = await submit(`${V2}/send_join`, event);
    expect(idsOf(body.state).sort()).toEqual(before);
    expect(idsOf(body.auth_chain)).toEqual(expect.arrayContaining([`$${roomId.slice(1)}`, ...event.pdu.auth_events]));
    expect((await submit(`${V1}/send_join`, event)).body).toEqual([200, body]);
  });

  test('leaves out the members, but for those who name the room, if the caller can do without them', async () => {
    const bob = await server.register();
    for (const [name, members] of [
      [undefined, [alice.userId, bob.userId]],
      ['Named', []],
    ]) {
      const room = await alice.createRoom({ name });
      await bob.join(room);
      const { eventId, pdu } = await signedJoin(room);
      const body = await peer.ok(server, 'PUT', `${V2}/send_join/${enc(room)}/${enc(eventId)}?omit_members=true`, pdu);
      const membersIn = (pdus) => pdus.flatMap((one) => (one.type === 'm.room.member' ? one.state_key : [])).sort();
      expect(body).toMatchObject({ members_omitted: true, servers_in_room: [server.name] });
      expect(membersIn(body.state)).toEqual(members.sort());
      const given = idsOf([...body.state, ...body.auth_chain]);
      expect(new Set(given).size).toBe(given.length);
      expect(given).toEqual(expect.arrayContaining([pdu, ...body.state].flatMap((one) => one.auth_events)));
    }
  });

  test('refuses templates with the reason', async () => {
    const [open, closed] = [await alice.createRoom(), await alice.createRoom({ preset: 'private_chat' })];
    const guest = peer.userId('guest');
    expect(await refusal(makeJoin('!nowhere:x', guest))).toBe('404 M_NOT_FOUND');
    expect(await refusal(makeJoin(closed, guest))).toBe('403 M_FORBIDDEN');
    expect(await refusal(makeJoin(open, stranger.userId('guest')))).toBe('403 M_FORBIDDEN');
    expect((await makeJoin(open, guest, '')).body).toMatchObject({
      errcode: 'M_INCOMPATIBLE_ROOM_VERSION',
      room_version: '12',
    });
  });

  test('takes nothing but the join of a user of the caller who may join now', async () => {
    const roomId = await alice.createRoom();
    const wrong = [
      { type: 'm.room.message' },
      { content: { membership: 'leave' } },
      { state_key: alice.userId },
      { prev_events: ['$x'] },
    ];
    for (const changes of wrong) {
      expect((await submit(`${V2}/send_join`, await signedJoin(roomId, changes))).status).toBe(400);
    }
    const event = await signedJoin(roomId);
    expect((await submit(`${V2}/send_leave`, event)).status).toBe(400);
    expect((await submit(`${V2}/send_join`, event, stranger)).status).toBe(403);
    expect((await submit(`${V2}/send_join`, { ...event, pdu: { ...event.pdu, signatures: {} } })).status).toBe(403);
    await alice.post(`/rooms/${enc(roomId)}/ban`, { user_id: event.pdu.sender });
    expect(await refusal(submit(`${V2}/send_join`, event))).toBe('403 M_FORBIDDEN');
  });

  test('does not vouch for a user who has left the room that grants access', async () => {
    const space = await alice.createRoom();
    const content = { join_rule: 'restricted', allow: [{ type: 'm.room_membership', room_id: space }] };
    const roomId = await alice.createRoom({ initial_state: [{ type: 'm.room.join_rules', state_key: '', content }] });
    await join(space);
    const event = await signedJoin(roomId);
    await alice.post(`/rooms/${enc(space)}/kick`, { user_id: event.pdu.sender });
    expect(await refusal(submit(`${V2}/send_join`, event))).toBe('403 M_FORBIDDEN');
  });
});

describe('reading a room', () => {
  let roomId, retopic, joinId, early, late;

  beforeAll(async () => {
    roomId = await alice.createRoom();
    await alice.send(roomId, 'shared');
    await alice.setState(roomId, 'm.room.history_visibility', { history_visibility: 'joined' });
    await alice.setState(roomId, 'm.room.topic', { topic: 'hidden' });
    retopic = await alice.setState(roomId, 'm.room.topic', { topic: 'present' });
    early = await alice.send(roomId, 'hidden');
    joinId = (await join(roomId)).eventId;
    late = await alice.send(roomId, 'seen');
  });

  const reads = (room, eventId) => [
    ['GET', `${V1}/event/${enc(eventId)}`],
    ['GET', `${V1}/pdu/${server.name}/${enc(eventId)}/`],
    ['GET', `${V1}/state/${enc(room)}/`],
    ['GET', `${V1}/state_ids/${enc(room)}?event_id=${enc(eventId)}`],
    ['GET', `${V1}/event_auth/${enc(room)}/${enc(eventId)}`],
    ['GET', `${V1}/backfill/${enc(room)}/?v=${enc(eventId)}&limit=5`],
    ['POST', `${V1}/get_missing_events/${enc(room)}`, { earliest_events: [], latest_events: [eventId] }],
  ];
  const statuses = (caller, room, eventId) =>
    Promise.all(reads(room, eventId).map(async (read) => (await caller.request(server, ...read)).status));

  test('is for servers that are in it and that its ACL allows', async () => {
    expect(await statuses(peer, roomId, late)).toEqual(Array(7).fill(200));
    expect(await statuses(stranger, roomId, late)).toEqual(Array(7).fill(403));
    const guarded = await alice.createRoom();
    await join(guarded);
    const eventId = await alice.send(guarded, 'guarded');
    await server.node.submit(sendEvent, {
      roomId: guarded,
      sender: alice.userId,
      type: 'm.room.server_acl',
      stateKey: '',
      content: { allow: ['*'], allow_ip_literals: false },
    });
    expect(await statuses(peer, guarded, eventId)).toEqual(Array(7).fill(403));
    expect(await refusal(makeJoin(guarded, peer.userId('next')))).toBe('403 M_FORBIDDEN');
  });

  test("does not reach another room's events through one's own", async () => {
    const secret = await alice.send(await alice.createRoom(), 'secret');
    expect(await statuses(peer, roomId, secret)).toEqual([403, 403, 200, 404, 404, 200, 200]);
    for (const read of reads(roomId, secret))
      expect(String((await peer.request(server, ...read)).bytes)).not.toContain('secret');
  });

  test('gives redacted what history visibility hides', async () => {
    expect((await get(`/event/${enc(early)}`)).pdus[0].content).toEqual({});
    expect((await get(`/event/${enc(retopic)}`)).pdus[0].content.topic).toBe('present');
    expect(JSON.stringify(await get(`/state/${enc(roomId)}?event_id=${enc(retopic)}`))).not.toContain('hidden');
    const { pdus } = await get(`/backfill/${enc(roomId)}?v=${enc(late)}&limit=100`);
    expect([idsOf(pdus).slice(0, 3), bodiesOf(pdus)]).toEqual([
      [late, joinId, early],
      ['seen', 'shared'],
    ]);
  });

  test("gives redacted an erased user's events from before the caller joined", async () => {
    const [leaver, shared] = [await server.register(), await alice.createRoom()];
    await leaver.join(shared);
    await leaver.send(shared, 'earlier');
    await join(shared);
    const last = await leaver.send(shared, 'later');
    const auth = {
      type: 'm.login.password',
      identifier: { type: 'm.id.user', user: leaver.userId },
      password: PASSWORD,
    };
    await leaver.post('/account/deactivate', { erase: true, auth });
    expect(bodiesOf((await get(`/backfill/${enc(shared)}?v=${enc(last)}&limit=100`)).pdus)).toEqual(['later']);
  });

  test('gives the missing events between two, the oldest first', async () => {
    const between = async (body) =>
      (await peer.ok(server, 'POST', `${V1}/get_missing_events/${enc(roomId)}`, { latest_events: [late], ...body }))
        .events;
    expect(idsOf(await between({ earliest_events: [early] }))).toEqual([joinId]);
    const two = await between({ earliest_events: [], limit: 2 });
    expect([idsOf(two), bodiesOf(two)]).toEqual([[early, joinId], []]);
  });

  test('gives a missed redaction with its target though it is redacted, and in backfill without', async () => {
    const old = await alice.createRoom({ room_version: '1' });
    await join(old);
    const secret = await alice.send(old, 'secret');
    const redaction = await alice.redact(old, secret);
    const last = await alice.redact(old, redaction);
    const asked = { earliest_events: [secret], latest_events: [last] };
    const { events } = await peer.ok(server, 'POST', `${V1}/get_missing_events/${enc(old)}`, asked);
    expect(events.map(({ redacts }) => redacts)).toEqual([secret]);
    const { pdus } = await get(`/backfill/${enc(old)}?v=${enc(redaction)}&limit=1`);
    expect(pdus.map(({ event_id, redacts }) => [event_id, redacts])).toEqual([[redaction, undefined]]);
  });

  test('gives the state before an event, or the present state', async () => {
    const present = await stateIdsOf(alice, roomId);
    expect(idsOf((await get(`/state/${enc(roomId)}/`)).pdus).sort()).toEqual(present);
    const { pdu_ids } = await get(`/state_ids/${enc(roomId)}?event_id=${enc(joinId)}`);
    expect(pdu_ids.sort()).toEqual(present.filter((eventId) => eventId !== joinId));
  });

  test('by pull pages through what the caller may see', async () => {
    const pull = async (caller) => {
      const pdus = [];
      for (let page = { next: 0, more: true }; page.more; pdus.push(...page.pdus)) {
        page = await caller.ok(server, 'GET', `${V1}/pull/?origin=${server.name}&v=${page.next}&limit=7`);
      }
      return pdus;
    };
    const pdus = await pull(peer);
    expect([bodiesOf(pdus), await pull(stranger)]).toEqual([['shared', 'seen', 'later'], []]);
    expect(pdus.filter(({ sender }) => !sender.endsWith(server.name))).toEqual([]);
    expect((await peer.request(server, 'PUT', `${V1}/send/old/`, { pdus: [] })).status).toBe(200);
  });
});

describe('invites', () => {
  const inviteIn = (room, fields = {}) => room.member(alice.userId, 'invite', { sender: room.admin, ...fields });
  const offer = (room, event, state = [...room.stateAfter(event.parent).values()]) =>
    submit(`${V2}/invite`, {
      ...event,
      pdu: { room_version: room.version.id, event: event.pdu, invite_room_state: state.map(({ pdu }) => pdu) },
    });

  test('are signed only if they are invites for a local user, in a room that is proven', async () => {
    const room = new ScriptedRoom(peer, '12');
    const wrong = [
      { content: { membership: 'join' } },
      { state_key: stranger.userId('x') },
      { sender: alice.userId },
      { key: stranger.key },
    ];
    for (const fields of wrong) expect(await refusal(offer(room, inviteIn(room, fields)))).toBe('400 M_INVALID_PARAM');
    const foreign = [...new ScriptedRoom(peer, '12').events.values()];
    expect(await refusal(offer(room, inviteIn(room), foreign))).toBe('400 M_INVALID_PARAM');
    const [admin, blocked] = [await server.registerAdmin(), new ScriptedRoom(peer)];
    await admin.put(`/_synapse/admin/v1/rooms/${enc(blocked.roomId)}/block`, { block: true });
    expect(await refusal(offer(blocked, inviteIn(blocked)))).toBe('403 M_FORBIDDEN');
    const { body } = await offer(room, inviteIn(room));
    expect(Object.keys(body.event.signatures).sort()).toEqual([server.name, peer.name].sort());
  });

  test('are refused for a user who blocks them', async () => {
    const [hermit, room] = [await server.register(), new ScriptedRoom(peer)];
    await hermit.put(`/user/${enc(hermit.userId)}/account_data/m.invite_permission_config`, {
      default_action: 'block',
    });
    expect(await refusal(offer(room, inviteIn(room, { state_key: hermit.userId })))).toBe('403 M_INVITE_BLOCKED');
  });

  test('come by the first version of the route too, and only the inviter can take them back', async () => {
    const room = new ScriptedRoom(peer, '1');
    const invite = inviteIn(room);
    const [status, { event }] = (await submit(`${V1}/invite`, invite)).body;
    expect([status, Object.keys(signaturesBy(event, server.name))]).toEqual([200, [server.node.signingKey.keyId]]);
    const kick = (sender) =>
      room.fork({ type: 'm.room.member', state_key: alice.userId, sender, content: { membership: 'leave' } });
    await room.push(server, kick(peer.userId('meddler')));
    await roomInSync(alice, 'invite', room.roomId);
    const { next_batch } = await alice.sync();
    await room.push(server, kick(room.admin));
    await roomInSync(alice, 'leave', room.roomId, next_batch);
  });

  test("are not made unless the invitee's server signs them", async () => {
    const roomId = await alice.createRoom();
    const before = await stateIdsOf(alice, roomId);
    const invite = () => alice.refusal('POST', `/rooms/${enc(roomId)}/invite`, { user_id: peer.userId('guest') });
    peer.route('PUT', `${V2}/invite/:roomId/:eventId`, ({ body }) => ({ event: body.event }));
    expect(await invite()).toBe('502 M_UNKNOWN');
    peer.route('PUT', `${V2}/invite/:roomId/:eventId`, () => reply(403, { errcode: 'M_FORBIDDEN' }));
    expect([await invite(), await stateIdsOf(alice, roomId)]).toEqual(['403 M_FORBIDDEN', before]);
  });

  test('fall back to the first version of the route in an old room', async () => {
    const roomId = await alice.createRoom({ room_version: '1' });
    peer.route('PUT', `${V2}/invite/:roomId/:eventId`, () => reply(404, { errcode: 'M_UNRECOGNIZED' }));
    peer.route('PUT', `${V1}/invite/:roomId/:eventId`, ({ body }) => [
      200,
      { event: countersign(body, roomVersion('1'), peer.key) },
    ]);
    await alice.invite(roomId, peer.userId('guest'));
    expect((await stateOf(alice, roomId, 'm.room.member', peer.userId('guest'))).membership).toBe('invite');
  });

  test("of a third party are exchanged when the identity server's key is good", async () => {
    const second = await startFederatedServer();
    const [bob, roomId] = [await second.register(), await alice.createRoom({ preset: 'private_chat' })];
    const key = new SigningKey('identity', 'ed25519:0', randomBytes(32));
    const pending = {
      display_name: 'b…',
      public_key: key.publicKey,
      key_validity_url: `https://${stranger.name}/valid`,
    };
    await alice.setState(roomId, 'm.room.third_party_invite', pending, 'token');
    const bind = async (signer, valid) => {
      stranger.route('GET', '/valid', ({ query }) => ({ valid: valid && query.get('public_key') === key.publicKey }));
      const signed = signer.signJson({ mxid: bob.userId, token: 'token' });
      const invites = [{ mxid: bob.userId, room_id: roomId, sender: alice.userId, signed }];
      return (await second.anonymous().request('PUT', `${V1}/3pid/onbind`, { invites })).status;
    };
    expect([await bind(peer.key, true), await bind(key, false), await bind(key, true)]).toEqual([403, 403, 200]);
    await bob.join(roomId);
    expect((await stateOf(alice, roomId, 'm.room.member', bob.userId)).membership).toBe('join');
  });
});

test('the views are the same after a replay', () => server.expectReplayToMatch());
