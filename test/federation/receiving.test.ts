import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ModuleRegistry } from '../../src/api/modules/registry.js';
import { Verdict } from '../../src/log/generated/types.js';
import { referenceText } from '../../src/matrix/event-signing.js';
import { ExactNumber } from '../../src/matrix/json.js';
import { SigningKey } from '../../src/matrix/signing.js';
import { enc } from '../support/client.js';
import { bodiesOf, eventOf, historyOf, stateIdsOf } from '../support/room-reading.js';
import { reply } from '../support/scripted-peer.js';
import { ScriptedRoom, V1, V2 } from '../support/scripted-room.js';
import {
  alice,
  asked,
  headsOf,
  joined,
  news,
  now,
  other,
  peer,
  server,
  useRemoteRooms,
  verdictOf,
} from './remote-rooms.js';

useRemoteRooms();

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
      odd.push(room.member('no user: at all', 'ban', { sender: room.admin }), room.add({ type: '', depth: 0 }));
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
    const modules = server.node.service(ModuleRegistry);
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

test('the views are the same after a replay', () => server.expectReplayToMatch());
