// Events at the edges of the rules, with what Synapse makes of each: `shown`, `redacted` or `hidden`.

import { hashAndSign, identify, referenceText } from '../../src/matrix/event-signing.js';
import { ExactNumber } from '../../src/matrix/json.js';
import { enc } from './client.js';
import { arrival } from './room-reading.js';
import { ScriptedRoom } from './scripted-room.js';

const nested = (depth) => (depth === 1 ? {} : { a: nested(depth - 1) });
const before = (last, outcome, later) => (version) => (Number(version) < last ? outcome : later);
const LOOSE_LEVELS = before(10, 'shown', 'hidden');
const LOOSE_NUMBERS = before(6, 'shown', 'hidden');

/** Helpers for one room. Every event follows `base` unless it says otherwise. */
function toolsFor(room, base) {
  const { peer, admin, version } = room;
  // So that no two are the same event.
  let clockMs = Date.now();
  const event = (fields) => room.fork({ after: [base], origin_server_ts: ++clockMs, ...fields });
  const state = (type, content, fields) => event({ type: `m.room.${type}`, state_key: '', content, ...fields });
  const users = version.privilegedCreators ? {} : { [admin]: 100 };
  return {
    ...{ room, peer, admin, event, state, base, user: peer.userId('user') },
    levels: (content, fields) => state('power_levels', { ...content, users: { ...users, ...content.users } }, fields),
    member: (sender, state_key, membership, extra = {}, fields = {}) =>
      state('member', { membership, ...extra }, { sender, state_key, ...fields }),
    /** Changed after it was signed. */
    with(changes) {
      const made = event({});
      return { ...made, pdu: { ...made.pdu, ...(typeof changes === 'function' ? changes(made.pdu) : changes) } };
    },
    withHashes(change) {
      const { pdu } = hashAndSign(room.draft({ after: [base], origin_server_ts: ++clockMs }), version, peer.key);
      const changed = { ...pdu, hashes: change(pdu.hashes.sha256) };
      const signatures = peer.key.addTo(undefined, peer.key.sign(referenceText(changed, version)));
      return identify({ ...changed, signatures }, version);
    },
  };
}

const level = (value) => (t) => t.levels({ users: { '@x:y': value } });
const levelOf = (userId) => (t) => t.levels({ users: { [userId]: 1 } });
const joinAs = (name) => (t) => t.member(name(t.peer), name(t.peer), 'join');
const forks = (count) => (t) => {
  const sides = Array.from({ length: count }, (_, n) => t.event({ content: { n } }));
  return [...sides, t.event({ after: sides })];
};

function thirdParty(signaturesOf, keys = 0) {
  return (t) => {
    const [token, mxid] = [`token${t.room.events.size}`, t.peer.userId(`invitee${t.room.events.size}`)];
    const decoys = Array.from({ length: keys }, (_, n) => ({ public_key: `${n}`.padEnd(43, 'A') }));
    const content = { public_keys: [...decoys, { public_key: t.peer.key.publicKey }] };
    const pending = t.state('third_party_invite', content, { state_key: token });
    const good = t.peer.key.signJson({ mxid, token }).signatures[t.peer.name][t.peer.key.keyId];
    const signed = { mxid, token, signatures: signaturesOf(good) };
    return [pending, t.member(t.admin, mxid, 'invite', { third_party_invite: { signed } }, { after: [pending] })];
  };
}

/** The name, the event or the events that lead up to it, and the outcome, which may depend on the room version. */
const ODD_EVENTS = [
  ['a level for a user ID with a space after it', levelOf('@carol:host '), 'shown'],
  ['a level for a user ID with no server', levelOf('@carol:'), 'shown'],
  ['a level for a very long user ID', levelOf(`@${'c'.repeat(300)}:host`), 'shown'],
  ['a level for a name with no colon', levelOf('@carol'), 'hidden'],
  ['a level for a name with no sigil', levelOf('carol:host'), 'hidden'],
  ...['50', ' +50\n', '5_0', '٥٠', '\u008550', true].map((value) => [
    `the level ${JSON.stringify(value)}`,
    level(value),
    LOOSE_LEVELS,
  ]),
  ...['5.0', '', '5__0', '0x10', '\ufeff50', '١٠١', null, []].map((value) => [
    `the level ${JSON.stringify(value)}`,
    level(value),
    'hidden',
  ]),
  ['the level 50.5', level(50.5), LOOSE_NUMBERS],
  ['a ban level of null', (t) => t.levels({ ban: null }), 'hidden'],
  ['a ban level in words', (t) => t.levels({ ban: 'high' }), 'hidden'],
  ['a ban level of false', (t) => t.levels({ ban: false }), LOOSE_LEVELS],
  ['an event level in words', (t) => t.levels({ events: { a: 'high' } }), 'hidden'],
  ['event levels of null', (t) => t.levels({ events: null }), 'hidden'],
  ['a notification level in words', (t) => t.levels({ notifications: { room: 'high' } }), before(6, 'shown', 'hidden')],
  ['levels with a state key that give too much', (t) => t.levels({ ban: 200 }, { state_key: 'x' }), 'shown'],
  ['levels with no state key', (t) => t.levels({}, { state_key: undefined }), 'hidden'],
  [
    'a leave that names an authoriser',
    (t) => t.member(t.admin, '@a:b', 'leave', { join_authorised_via_users_server: '@a:gone.test' }),
    'shown',
  ],
  [
    'an invite whose authoriser is a number',
    (t) => t.member(t.admin, '@a:c', 'invite', { join_authorised_via_users_server: 1 }),
    'shown',
  ],
  [
    'a join whose authoriser has not signed',
    (t) => t.member(t.user, t.user, 'join', { join_authorised_via_users_server: '@a:gone.test' }),
    before(8, 'shown', 'hidden'),
  ],
  [
    'a join whose authoriser is null',
    (t) => t.member(t.user, t.user, 'join', { join_authorised_via_users_server: null }),
    before(8, 'shown', 'hidden'),
  ],
  ['a ban of a name with no colon', (t) => t.member(t.admin, 'nobody', 'ban'), 'hidden'],
  ['a ban of a user ID with a space after it', (t) => t.member(t.admin, '@a:host ', 'ban'), 'shown'],
  ['a ban of a name with no sigil', (t) => t.member(t.admin, 'a:host', 'ban'), 'shown'],
  ['a membership that is a number', (t) => t.member(t.user, t.user, 1), 'hidden'],
  ['a display name that is a number', (t) => t.member(t.user, t.user, 'join', { displayname: 1 }), 'shown'],
  ['a leave of a stranger', (t) => t.member(t.peer.userId('stranger'), t.peer.userId('stranger'), 'leave'), 'hidden'],
  ['a sender with capitals, spaces and emoji', joinAs((peer) => peer.userId('Łu Ka 🎉')), 'shown'],
  ['a sender with no localpart', joinAs((peer) => peer.userId('')), 'shown'],
  ['a sender with no sigil', joinAs((peer) => `bare:${peer.name}`), 'shown'],
  ['a sender of too many bytes', joinAs((peer) => peer.userId('я'.repeat(150))), 'hidden'],
  ['a state key of too many bytes', (t) => t.state('x', {}, { state_key: 'я'.repeat(150) }), 'hidden'],
  ['a state key of null', (t) => t.state('x', {}, { state_key: null }), 'hidden'],
  ["a state key that is another's user ID", (t) => t.state('x', {}, { state_key: t.user }), 'hidden'],
  ['an empty type', (t) => t.event({ type: '' }), 'shown'],
  ['a third-party invite', thirdParty((good) => ({ id: { 'ed25519:0': good } })), 'shown'],
  [
    'a third-party invite whose key is the thirtieth',
    thirdParty((good) => ({ id: { 'ed25519:0': good } }), 29),
    'shown',
  ],
  ['a third-party invite signed by another algorithm', thirdParty((good) => ({ id: { 'rsa:0': good } })), 'hidden'],
  [
    'a third-party invite whose first signature is wrong',
    thirdParty((good) => ({ a: { 'ed25519:0': 'A'.repeat(86) }, b: { 'ed25519:0': good } })),
    'hidden',
  ],
  ['20 prev_events', forks(20), 'shown'],
  ['21 prev_events', forks(21), 'hidden'],
  ['the same prev_event twice', (t) => t.event({ after: [t.base, t.base] }), 'hidden'],
  ['no prev_events', (t) => t.event({ prev_events: [] }), 'hidden'],
  [
    'the same auth event twice',
    (t) => t.event({ auth_events: [0, 0].flatMap(() => t.room.draft({ after: [t.base] }).auth_events) }),
    'hidden',
  ],
  ['no auth events', (t) => t.event({ auth_events: [] }), 'hidden'],
  ['a depth of 0', (t) => t.event({ depth: 0 }), 'shown'],
  ['a depth of -1', (t) => t.event({ depth: -1 }), 'hidden'],
  ['a time before 1970', (t) => t.event({ origin_server_ts: -1 }), 'shown'],
  [
    'a time beyond 2^53',
    (t) => t.event({ origin_server_ts: new ExactNumber('9007199254740993') }),
    before(5, 'shown', 'hidden'),
  ],
  ['a time with a fraction', (t) => t.event({ origin_server_ts: 1.5 }), 'hidden'],
  ['a float', (t) => t.event({ content: { n: 1.5 } }), LOOSE_NUMBERS],
  ['127 levels of nesting', (t) => t.event({ content: nested(126) }), 'shown'],
  ['128 levels of nesting', (t) => t.event({ content: nested(127) }), 'hidden'],
  ['more than 65,536 bytes', (t) => t.event({ content: { body: 'x'.repeat(65_400) } }), 'hidden'],
  ['members of 2014', (t) => t.event({ origin: 'x', prev_state: [], membership: 'join', user_id: t.admin }), 'shown'],
  ['notes of 2014 that no hash covers', (t) => t.with({ age_ts: 5, outlier: false, destinations: [] }), 'shown'],
  ['a note of 2014 that the hash covers', (t) => t.event({ age_ts: 5 }), 'redacted'],
  ['changed content', (t) => t.with({ content: { body: 'changed' } }), 'redacted'],
  ['a float in unsigned', (t) => t.with({ unsigned: { x: 1.5 } }), 'shown'],
  ['a padded hash', (t) => t.withHashes((sha256) => ({ sha256: `${sha256}=` })), 'shown'],
  [
    'a hash in URL-safe base64',
    (t) => t.withHashes((sha256) => ({ sha256: Buffer.from(sha256, 'base64').toString('base64url') })),
    'shown',
  ],
  ['a second hash that is a number', (t) => t.withHashes((sha256) => ({ sha256, md5: 1 })), 'hidden'],
  [
    "a stranger's wrong signature",
    (t) => t.with(({ signatures }) => ({ signatures: { ...signatures, x: { 'ed25519:a': 'b' } } })),
    'shown',
  ],
  [
    "a stranger's signature that is a number",
    (t) => t.with(({ signatures }) => ({ signatures: { ...signatures, x: { 'ed25519:a': 1 } } })),
    'hidden',
  ],
  [
    'signatures by five unknown keys before the right one',
    (t) =>
      t.with(({ signatures }) => {
        const unknown = Object.fromEntries([...'abcde'].map((id) => [`ed25519:${id}`, 'A'.repeat(86)]));
        return { signatures: { [t.peer.name]: { ...unknown, ...signatures[t.peer.name] } } };
      }),
    'shown',
  ],
  [
    'an invited join where the join rule is null',
    (t) => {
      const guest = t.peer.userId('guest');
      const rule = t.state('join_rules', { join_rule: null });
      const invite = t.member(t.admin, guest, 'invite', {}, { after: [rule] });
      return [rule, invite, t.member(guest, guest, 'join', {}, { after: [invite] })];
    },
    'hidden',
  ],
];

export const expectedOutcomes = (version) =>
  Object.fromEntries(
    ODD_EVENTS.map(([name, , outcome]) => [name, typeof outcome === 'string' ? outcome : outcome(version)]),
  );

/** Sends all the odd events to a server, in a room that its client joins. Gives the outcomes by name. */
export async function outcomesAt(peer, version, server, client) {
  const room = new ScriptedRoom(peer, version);
  room.member(peer.userId('user'), 'join');
  await client.join(room.roomId, peer.name);
  const base = room.say('base');
  const tools = toolsFor(room, base);
  const cases = ODD_EVENTS.map(([name, make]) => [name, [make(tools)].flat()]);
  // A server handles a room's events in order.
  const last = tools.event({ content: { body: 'last' } });
  for (const events of [[base], ...cases.map(([, made]) => made), [last]]) await room.push(server, ...events);
  await arrival(client, room.roomId, last.eventId);
  const outcomes = {};
  for (const [name, events] of cases) {
    const { eventId, pdu } = events.at(-1);
    const { status, body } = await client.request('GET', `/rooms/${enc(room.roomId)}/event/${enc(eventId)}`);
    const isWhole = status === 200 && Object.keys(body.content).length >= Object.keys(pdu.content).length;
    outcomes[name] = isWhole ? 'shown' : status === 200 ? 'redacted' : 'hidden';
  }
  return outcomes;
}
