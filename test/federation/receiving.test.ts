import { randomBytes } from 'node:crypto';
import { afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Verdict } from '../../src/log/generated/types.js';
import { referenceText } from '../../src/matrix/event-signing.js';
import { ExactNumber } from '../../src/matrix/json.js';
import { SigningKey } from '../../src/matrix/signing.js';
import { moduleRegistry } from '../../src/modules/registry.js';
import { memberChanges } from '../../src/projections/pdu-record.js';
import { roomGaps } from '../../src/projections/views/room-gaps.js';
import { roomHead } from '../../src/projections/views/room-head.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { bodiesOf, eventOf, historyOf, stateIdsOf, stateOf } from '../support/room-reading.js';
import { eventually } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom, serveRooms, V1, V2 } from '../support/scripted-room.js';

let server, peer, other, alice;

beforeAll(async () => {
  [server, peer, other] = await Promise.all([startFederatedServer(), ScriptedPeer.start(), ScriptedPeer.start()]);
  alice = await server.register();
});
afterEach(() => serveRooms(peer));

async function joined(version = '11', prepare = (_room) => {}) {
  const room = new ScriptedRoom(peer, version);
  prepare(room);
  await alice.join(room.roomId, peer.name);
  return room;
}

const verdictOf = async ({ eventId }) => (await server.node.rooms.event(eventId))?.verdict;
const now = async () => (await alice.sync({ filter: { room: { rooms: [] } } })).next_batch;
const asked = (room, name) => peer.requests.filter(({ url }) => url.includes(`/${name}/${enc(room.roomId)}`));
const headsOf = async ({ roomId }) =>
  (await server.node.views.scan(roomHead, { prefix: [roomId] })).map(({ key }) => key[1]);

async function news({ roomId }, since) {
  const { rooms } = await alice.sync({ since, filter: { room: { rooms: [roomId], timeline: { limit: 100 } } } });
  return rooms?.join?.[roomId]?.timeline.events ?? [];
}

describe('the checks on receipt', () => {
  test.each(['1', '3', '6', '12'])('take events of version %s once, in whatever order they come', async (version) => {
    const room = await joined(version);
    const since = await now();
    const [one, two, three] = ['one', 'two', 'three'].map((body) => room.say(body));
    expect(await room.push(server, three, one, two, one)).toEqual({
      [one.eventId]: {},
      [two.eventId]: {},
      [three.eventId]: {},
    });
    await room.push(server, two);
    expect(bodiesOf(await news(room, since))).toEqual(['one', 'two', 'three']);
    expect(asked(room, 'get_missing_events')).toEqual([]);
  });

  test('drop forged events, and take the true one afterwards', async () => {
    const room = await joined();
    const real = room.fork({});
    const forged = [
      room.fork({ content: { n: 1 }, key: new SigningKey(peer.name, peer.key.keyId, randomBytes(32)) }),
      room.fork({ content: { n: 2 }, sender: alice.userId }),
      room.fork({ content: { n: 3 }, key: other.key }),
      { ...real, pdu: { ...real.pdu, signatures: {} } },
    ];
    const results = await room.push(server, ...forged);
    for (const event of forged) {
      expect(results[event.eventId].error).toMatch(/signature/);
      expect(await verdictOf(event)).toBeUndefined();
    }
    await room.push(server, real);
    expect(await verdictOf(real)).toBe(Verdict.ACCEPTED);
  });

  test("drop a version 1 event that takes another server's event ID", async () => {
    const room = await joined('1');
    const event = room.fork({ event_id: `$taken:${other.name}` });
    await room.push(server, event);
    expect(await verdictOf(event)).toBeUndefined();
  });

  test('drop an invite that only claims to come from a third party', async () => {
    const room = await joined('10');
    const invite = room.member(other.userId('guest'), 'invite', { sender: alice.userId });
    await room.push(server, { ...invite.pdu, content: { membership: 'invite', third_party_invite: {} } });
    expect(await verdictOf(invite)).toBeUndefined();
  });

  test('keep the redacted event when the content does not match the hash', async () => {
    const room = await joined();
    const { eventId, pdu } = room.say('true');
    await room.push(server, { ...pdu, content: { body: 'altered' } });
    expect((await eventOf(alice, room.roomId, eventId)).content).toEqual({});
  });

  test('drop only the malformed PDUs of a transaction, one with a depth above 2^53 among them', async () => {
    const room = await joined();
    const bad = [
      room.fork({ depth: new ExactNumber('9007199254740993') }),
      room.fork({ content: { n: new ExactNumber('1.5') } }),
      room.fork({ content: { body: 'x'.repeat(70_000) } }),
      room.fork({ prev_events: 'none' }),
    ];
    const good = room.say('good');
    const rubbish = [
      7,
      'text',
      [],
      {},
      { room_id: room.roomId },
      { ...good.pdu, content: 3 },
      { ...good.pdu, type: {} },
    ];
    const results = await room.push(server, ...rubbish, ...bad, good);
    for (const event of bad)
      expect([results[event.eventId].error, await verdictOf(event)]).toEqual([expect.any(String), undefined]);
    expect(await verdictOf(good)).toBe(Verdict.ACCEPTED);
    const tooMany = { pdus: Array(51).fill(good.pdu) };
    expect((await peer.request(server, 'PUT', `${V1}/send/many`, tooMany)).status).toBe(400);
  });

  test('verify and keep floats in an old room version', async () => {
    const users = { [peer.userId('admin')]: new ExactNumber('100.0') };
    const room = await joined('5', (early) => early.setState('m.room.power_levels', { users }));
    const event = room.setState('m.room.power_levels', {
      users,
      ban: new ExactNumber('1e+16'),
      big: new ExactNumber('9007199254740993'),
      kick: 1,
    });
    const message = room.add({ content: { n: new ExactNumber('1.0') }, after: [event.parent] });
    await room.push(server, event, message);
    expect(await verdictOf(message)).toBe(Verdict.ACCEPTED);
    for (const { eventId, pdu } of [event, message]) {
      expect((await peer.ok(server, 'GET', `${V1}/event/${enc(eventId)}`)).pdus).toEqual([pdu]);
    }
  });

  test('reject a state key of 100 emoji, and the room carries on after it', async () => {
    const room = await joined('10');
    const long = room.setState('some.type', {}, { state_key: '💥'.repeat(100) });
    const next = room.say('next');
    await room.push(server, next);
    expect([await verdictOf(long), await verdictOf(next)]).toEqual([Verdict.REJECTED, Verdict.ACCEPTED]);
    expect(await headsOf(room)).toEqual([next.eventId]);
  });

  test('reject what lacks the power, what cites a rejected event, and what cites another room', async () => {
    const user = peer.userId('user');
    const room = await joined('11', (early) => early.member(user, 'join'));
    const elsewhere = await joined();
    const grab = room.fork({
      type: 'm.room.power_levels',
      state_key: '',
      sender: user,
      content: { users: { [user]: 100 } },
    });
    const onTop = room.fork({ type: 'm.room.name', state_key: '', sender: user, after: [grab] });
    const borrowed = room.fork({ auth_events: elsewhere.draft({}).auth_events });
    const results = await room.push(server, grab, onTop, borrowed);
    for (const event of [grab, onTop, borrowed]) {
      expect([results[event.eventId], await verdictOf(event)]).toEqual([{}, Verdict.REJECTED]);
      expect(await alice.refusal('GET', `/rooms/${enc(room.roomId)}/event/${enc(event.eventId)}`)).toBe(
        '404 M_NOT_FOUND',
      );
    }
  });

  test('reject a second create event', async () => {
    const room = await joined('10');
    const before = await stateIdsOf(alice, room.roomId);
    const create = room.fork({ type: 'm.room.create', state_key: '', content: { creator: room.admin }, after: [] });
    await room.push(server, create);
    expect([await verdictOf(create), await stateIdsOf(alice, room.roomId)]).toEqual([Verdict.REJECTED, before]);
  });

  test('soft-fail a banned user who builds on the past, and reject one who builds on the ban', async () => {
    const user = peer.userId('user');
    const room = await joined('11', (early) => early.member(user, 'join'));
    const past = room.tip;
    const evasion = room.fork({ sender: user });
    const ban = room.member(user, 'ban', { sender: room.admin });
    const blatant = room.fork({ sender: user, auth_events: room.draft({ sender: user, after: [past] }).auth_events });
    await room.push(server, ban);
    const since = await now();
    await room.push(server, evasion, blatant);
    expect([await verdictOf(evasion), await verdictOf(blatant)]).toEqual([Verdict.SOFT_FAILED, Verdict.REJECTED]);
    expect([await news(room, since), await headsOf(room)]).toEqual([[], [ban.eventId]]);
  });

  test('refuse the PDUs of a server that the ACL denies', async () => {
    const room = await joined();
    await room.push(server, room.setState('m.room.server_acl', { allow: ['*'], allow_ip_literals: false }));
    const event = room.say('denied');
    expect((await room.push(server, event))[event.eventId].error).toMatch(/ACL/);
    expect(await verdictOf(event)).toBeUndefined();
  });

  test('soft-fail what the policy server will not sign', async () => {
    const key = new SigningKey(peer.name, 'ed25519:policy_server', randomBytes(32));
    const room = await joined();
    peer.route('POST', '/_matrix/policy/v1/sign', ({ body }) =>
      body.content.body === 'spam'
        ? reply(400, { errcode: 'M_FORBIDDEN' })
        : key.addTo({}, key.sign(referenceText(body, room.version))),
    );
    await room.push(
      server,
      room.setState('m.room.policy', { via: peer.name, public_keys: { ed25519: key.publicKey } }),
    );
    const [spam, ham] = [room.say('spam'), room.say('ham')];
    await room.push(server, spam, ham);
    expect([await verdictOf(spam), await verdictOf(ham)]).toEqual([Verdict.SOFT_FAILED, Verdict.ACCEPTED]);
  });

  test.each(['1', '12'])(
    'take events that are valid but odd, and clients still read the room (version %s)',
    async (version) => {
      const room = await joined(version);
      const types = [
        'name',
        'topic',
        'avatar',
        'canonical_alias',
        'encryption',
        'tombstone',
        'guest_access',
        'pinned_events',
      ];
      const keys = [
        'name',
        'topic',
        'url',
        'alias',
        'body',
        'via',
        'displayname',
        'm.mentions',
        'm.relates_to',
        'm.new_content',
      ];
      const odd = [null, -1, [], { rel_type: 3, event_id: {}, key: [] }].flatMap((value) => {
        const content = Object.fromEntries(keys.map((key) => [key, value]));
        return [
          ...types.map((type) => room.setState(`m.room.${type}`, content)),
          room.add({ content, origin_server_ts: -5 }),
          room.member(room.admin, 'join', { content: { ...content, membership: 'join' } }),
        ];
      });
      odd.push(room.member('no user', 'ban', { sender: room.admin }), room.add({ type: '', depth: 0 }));
      odd.push(room.add({ type: '__proto__', state_key: '\0', depth: Number.MAX_SAFE_INTEGER }));
      await room.push(server, ...odd);
      expect(new Set(await Promise.all(odd.map(verdictOf)))).toEqual(new Set([Verdict.ACCEPTED]));
      const last = await alice.send(room.roomId, 'still here');
      await server.node.views.level();
      expect((await news(room, undefined)).at(-1).event_id).toBe(last);
      expect((await historyOf(alice, room.roomId)).at(-1).event_id).toBe(last);
    },
  );

  test('soft-fail what a hook vetoes, and refuse such an invite', async () => {
    const room = await joined();
    const veto = ({ content }) =>
      content.body === 'spam' || content.membership === 'invite' ? { refuse: 'No' } : undefined;
    const modules = server.node.use(moduleRegistry);
    await modules.add('veto', ({ beforeEvent }) => beforeEvent(veto));
    onTestFinished(async () => void (await modules.unload('veto')));
    const [spam, ham] = [room.say('spam'), room.say('ham')];
    await room.push(server, spam, ham);
    expect([await verdictOf(spam), await verdictOf(ham)]).toEqual([Verdict.SOFT_FAILED, Verdict.ACCEPTED]);
    const outside = new ScriptedRoom(peer);
    const { eventId, pdu } = outside.member(alice.userId, 'invite', { sender: outside.admin });
    const path = `${V2}/invite/${enc(outside.roomId)}/${enc(eventId)}`;
    const { status } = await peer.request(server, 'PUT', path, { room_version: '11', event: pdu });
    expect([status, await verdictOf({ eventId })]).toEqual([403, undefined]);
  });

  test('answer a repeated transaction without handling it again', async () => {
    const room = await joined();
    room.say('withheld');
    const transaction = { pdus: [room.say('last').pdu] };
    peer.route('POST', `${V1}/get_missing_events/:roomId`, () => ({ events: [] }));
    const first = await peer.sendTransaction(server, transaction, 'again');
    expect(await peer.sendTransaction(server, transaction, 'again')).toEqual(first);
    expect(asked(room, 'get_missing_events')).toHaveLength(1);
  });
});

describe('a redaction', () => {
  const withStranger = async (version) => {
    const stranger = { sender: other.userId('stranger'), key: other.key };
    return { stranger, room: await joined(version, (early) => early.member(stranger.sender, 'join', stranger)) };
  };
  const contentOf = async (room, { eventId }) => (await eventOf(alice, room.roomId, eventId)).content;

  test.each(['1', '10', '11'])(
    'applies after its target, in the same transaction too (version %s)',
    async (version) => {
      const room = await joined(version);
      const target = room.say('secret');
      const redaction = room.add(room.redaction(target));
      await room.push(server, target, redaction);
      const { content, unsigned } = await eventOf(alice, room.roomId, target.eventId);
      expect([content, unsigned.redacted_because.event_id]).toEqual([{}, redaction.eventId]);
    },
  );

  test('waits for its target, and then applies only if its sender may redact that', async () => {
    const { room, stranger } = await withStranger('11');
    const [own, foreign, moderated] = [
      room.fork(stranger),
      room.fork({}),
      room.fork({ ...stranger, content: { n: 1 } }),
    ];
    const since = await now();
    const early = [own, foreign].map((target) => room.fork({ ...room.redaction(target), ...stranger }));
    await room.push(server, ...early, room.fork(room.redaction(moderated)));
    expect(await news(room, since)).toEqual([]);
    await room.push(server, own, foreign, moderated);
    expect(await contentOf(room, own)).toEqual({});
    expect(await contentOf(room, moderated)).toEqual({});
    expect(await contentOf(room, foreign)).toEqual({ body: 'text' });
  });

  test("is neither applied nor shown if it is for another server's event or another room's", async () => {
    const { room, stranger } = await withStranger('10');
    const elsewhere = await joined();
    const [here, there] = [room.say('here'), elsewhere.say('there')];
    await room.push(server, here, there);
    const since = await now();
    await room.push(server, room.add({ ...room.redaction(here), ...stranger }), room.add(room.redaction(there)));
    expect([(await contentOf(room, here)).body, (await contentOf(elsewhere, there)).body]).toEqual(['here', 'there']);
    expect(await news(room, since)).toEqual([]);
  });
});

describe('a gap', () => {
  test('is filled in order by get_missing_events alone when that is enough', async () => {
    const room = await joined();
    const [head, since] = [room.tip, await now()];
    const events = ['a', 'b', 'c', 'd'].map((body) => room.say(body));
    await room.push(server, events[3]);
    expect(bodiesOf(await news(room, since))).toEqual(['a', 'b', 'c', 'd']);
    expect(asked(room, 'get_missing_events').map(({ body }) => body.earliest_events)).toEqual([[head.eventId]]);
    expect(asked(room, 'state_ids')).toEqual([]);
  });

  test.each([3, 60])('too wide to fill takes the state at its edge, with %i joins inside it', async (joins) => {
    const room = await joined();
    const users = Array.from({ length: joins }, (_, index) => peer.userId(`user${index}`));
    for (const user of users) room.member(user, 'join');
    const bodies = Array.from({ length: 110 }, (_, index) => `m${index}`);
    for (const body of bodies) room.say(body, { sender: users[0] });
    await room.push(server, room.tip);
    expect(await verdictOf(room.tip)).toBe(Verdict.ACCEPTED);
    expect((await stateOf(alice, room.roomId, 'm.room.member', users.at(-1))).membership).toBe('join');
    expect(asked(room, 'state')).toHaveLength(joins > 50 ? 1 : 0);
    expect(bodiesOf(await historyOf(alice, room.roomId))).toEqual(bodies);
  });

  test('that its sender will not fill drops the event, which may come again', async () => {
    const room = await joined();
    const [first, second] = [room.say('first'), room.say('second')];
    peer.route('POST', `${V1}/get_missing_events/:roomId`, () => ({
      events: [room.fork({ after: [first.parent] }).pdu],
    }));
    expect([await room.push(server, second), await verdictOf(second)]).toEqual([{ [second.eventId]: {} }, undefined]);
    expect([asked(room, 'state_ids'), await headsOf(room)]).toEqual([[], [first.parent.eventId]]);
    await room.push(server, first, second);
    expect(await verdictOf(second)).toBe(Verdict.ACCEPTED);
  });

  test('in the auth events is filled through event_auth', async () => {
    const room = await joined();
    const rename = room.fork({ type: 'm.room.member', state_key: room.admin, content: { membership: 'join', n: 1 } });
    const event = room.fork({ auth_events: room.draft({ after: [rename] }).auth_events });
    await room.push(server, event);
    expect([await verdictOf(rename), await verdictOf(event)]).toEqual([Verdict.OUTLIER, Verdict.ACCEPTED]);
  });

  test('at a slow server holds up neither other rooms nor anything else in its own', async () => {
    const [slow, quick] = [await joined(), await joined()];
    const beside = slow.fork({});
    slow.say('withheld');
    let release;
    peer.route('POST', `${V1}/get_missing_events/:roomId`, () => new Promise((resolve) => (release = resolve)));
    const pushing = slow.push(server, slow.say('stuck'), quick.say('through'));
    await eventually(async () => release !== undefined && (await verdictOf(quick.tip)) === Verdict.ACCEPTED);
    await alice.send(slow.roomId, 'local');
    await other.sendTransaction(server, { pdus: [beside.pdu] });
    expect(await verdictOf(beside)).toBe(Verdict.ACCEPTED);
    release({ events: [] });
    await pushing;
  });
});

describe('a fork', () => {
  test('that changes state outside the timeline shows in the next sync, and a local event merges it', async () => {
    const room = await joined();
    const name = room.setState('m.room.name', { name: 'forked' });
    await alice.send(room.roomId, 'before');
    const since = await now();
    await room.push(server, name);
    expect(await headsOf(room)).toHaveLength(2);
    const merge = await alice.send(room.roomId, 'merge');
    const { rooms } = await alice.sync({ since, filter: { room: { timeline: { limit: 1 } } } });
    expect(rooms.join[room.roomId].state.events.map(({ event_id }) => event_id)).toContain(name.eventId);
    expect(await headsOf(room)).toEqual([merge]);
  });

  test('loses what a demoted user did on it, and sync says so without being limited', async () => {
    const moderator = peer.userId('moderator');
    const room = await joined('11', (early) => {
      early.member(moderator, 'join');
      early.setState('m.room.power_levels', { users: { [early.admin]: 100, [moderator]: 50 } });
      early.setState('m.room.topic', { topic: 'old' });
    });
    await room.push(
      server,
      room.fork({ type: 'm.room.topic', state_key: '', content: { topic: 'new' }, sender: moderator }),
    );
    const since = await now();
    await room.push(server, room.setState('m.room.power_levels', { users: { [room.admin]: 100 } }));
    expect(await stateOf(alice, room.roomId, 'm.room.topic')).toEqual({ topic: 'old' });
    const { state, timeline } = (await alice.sync({ since })).rooms.join[room.roomId];
    expect([state.events.map(({ content }) => content.topic), timeline.limited]).toEqual([['old'], false]);
  });

  test('made a hundred times leaves a bounded number of heads', async () => {
    const room = await joined();
    const forks = Array.from({ length: 100 }, (_, n) => room.fork({ content: { n } }));
    await room.push(server, ...forks.slice(0, 50));
    await room.push(server, ...forks.slice(50));
    expect((await headsOf(room)).length).toBe(40);
  });
});

describe('joining', () => {
  test.each(['1', '12'])('backfills the history of version %s, which sync never shows as new', async (version) => {
    const bodies = Array.from({ length: 130 }, (_, index) => `m${index}`);
    const room = await joined(version, (early) => {
      const secret = early.say('secret');
      for (const body of bodies) early.say(body);
      early.add(early.redaction(secret));
    });
    const since = await now();
    await room.push(server, room.tip.parent);
    const history = await historyOf(alice, room.roomId, 20);
    expect([history[0].type, bodiesOf(history)]).toEqual(['m.room.create', bodies]);
    expect([await news(room, since), await server.node.views.get(roomGaps, [room.roomId])]).toEqual([[], undefined]);
  });

  test('shows an event that crossed the join as new, and not what came before the join', async () => {
    const room = await joined('11', (early) => early.say('old'));
    const since = await now();
    await room.push(server, room.say('crossed', { after: [room.tip.parent] }));
    expect(bodiesOf(await news(room, since))).toEqual(['crossed']);
  });

  test('keeps the events that arrive before the answer does', async () => {
    const room = new ScriptedRoom(peer);
    let pushing;
    peer.route('PUT', `${V2}/send_join/:roomId/:eventId`, async ({ body }) => {
      const answer = room.admit(body);
      pushing = room.push(server, room.say('early'));
      await peer.sendTransaction(server, {});
      return answer;
    });
    await alice.join(room.roomId, peer.name);
    await pushing;
    expect(await verdictOf(room.tip)).toBe(Verdict.ACCEPTED);
  });

  test('takes a state too large for one commit, without its forged events', async () => {
    const heard = [];
    const hear = (records) =>
      heard.push(...records.flatMap((one) => (one.type === 'PduRecorded' ? memberChanges(one) : [])));
    onTestFinished(server.node.views.onRecords(hear));
    const room = await joined('12', (early) => {
      const content = { membership: 'join', displayname: 'x'.repeat(1000) };
      for (let index = 0; index < 1100; index++) early.member(peer.userId(`user${index}`), 'join', { content });
      early.setState(
        'm.room.name',
        { name: 'forged' },
        { key: new SigningKey(peer.name, peer.key.keyId, randomBytes(32)) },
      );
    });
    const { joined: members } = await alice.get(`/rooms/${enc(room.roomId)}/joined_members`);
    expect(Object.keys(members)).toHaveLength(1102);
    expect(heard.map(({ stateKey }) => stateKey).sort()).toEqual(Object.keys(members).sort());
    expect(await alice.refusal('GET', `/rooms/${enc(room.roomId)}/state/m.room.name/`)).toBe('404 M_NOT_FOUND');
  });

  const refusedJoin = (room) => alice.refusal('POST', `/join/${enc(room.roomId)}?via=${peer.name}`, {});

  test('signs no template for anything but the join', async () => {
    const room = new ScriptedRoom(peer);
    const event = room.draft({
      type: 'm.room.member',
      sender: alice.userId,
      state_key: room.admin,
      content: { membership: 'ban' },
    });
    peer.route('GET', `${V1}/make_join/:roomId/:userId`, () => ({ room_version: '11', event }));
    expect([await refusedJoin(room), asked(room, 'send_join')]).toEqual(['502 M_UNKNOWN', []]);
  });

  test.each([{}, 'no JSON', { state: [{}, 3], auth_chain: 'x' }])('fails on the answer %j', async (answer) => {
    const room = new ScriptedRoom(peer);
    peer.route('PUT', `${V2}/send_join/:roomId/:eventId`, () => answer);
    expect([await refusedJoin(room), await server.node.rooms.open(room.roomId)]).toEqual([
      '403 M_FORBIDDEN',
      undefined,
    ]);
  });
});

test('the views are the same after a replay', () => server.expectReplayToMatch());
