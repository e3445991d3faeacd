import { expect, test } from 'vitest';
import { checkAuthEventList } from '../../src/matrix/auth/auth-events.js';
import { authorise } from '../../src/matrix/auth/authorise.js';
import { parseJson } from '../../src/matrix/parse-json.js';
import { roomVersion } from '../../src/matrix/room-versions.js';
import { SigningKey } from '../../src/matrix/signing.js';
import { stateSlot } from '../../src/matrix/state-slot.js';

const [OWNER, MOD, PEER, USER, OUT] = ['@owner:a', '@mod:a', '@peer:a', '@user:a', '@out:b'];
const ROOM = '!room:a';

const event = (type, sender, content, state_key?, extra = {}) => ({
  eventId: `$${type}:a`,
  roomId: ROOM,
  pdu: {
    type: `m.room.${type}`,
    sender,
    content,
    state_key,
    room_id: ROOM,
    prev_events: ['$earlier'],
    signatures: { a: { k: 's' } },
    ...extra,
  },
});
const member = (sender, target, membership, content = {}, extra?) =>
  event('member', sender, { membership, ...content }, target, extra);
const is = (userId, membership) => member(userId, userId, membership);
const create = (content = {}, extra = {}) =>
  event('create', OWNER, { creator: OWNER, ...content }, '', { prev_events: [], ...extra });
const rule = (join_rule) => event('join_rules', OWNER, { join_rule }, '');
const LEVELS = { users: { [MOD]: 50, [PEER]: 50 }, events: { high: 60 }, notifications: { room: 60 }, redact: 60 };
const levels = (changes = {}, sender = MOD) => event('power_levels', sender, { ...LEVELS, ...changes }, '');
const users = (changes) => levels({ users: { ...LEVELS.users, ...changes } });
const BASE = [create(), levels(), rule('invite'), ...[OWNER, MOD, PEER, USER].map((userId) => is(userId, 'join'))];
const without = (type) => ({ absent: stateSlot(`m.room.${type}`) });

const identityServer = new SigningKey('id', 'ed25519:0', Buffer.alloc(32, 1));
const pending = (content = { public_key: identityServer.publicKey }, sender = USER) =>
  event('third_party_invite', sender, content, 'tok');
const claim = (signed = identityServer.signJson({ mxid: OUT, token: 'tok' })) =>
  member(USER, OUT, 'invite', { third_party_invite: { signed } });
const via = (userId) => member(OUT, OUT, 'join', { join_authorised_via_users_server: userId });

// The expected rule starts with + if it allows and - if it rejects.
test.each(
  [
    ['-create.first', '12', create({}, { prev_events: ['$x'] })],
    ['-create.room_id', '12', create()],
    ['-create.room_id', '11', create({}, { room_id: '!room:b' })],
    ['-create.version', '11', create({ room_version: '99' })],
    ['-create.additional_creators', '12', create({ additional_creators: ['nobody'] }, { room_id: undefined })],
    ['-create.creator', '10', create({ creator: undefined })],
    ['+create', '11', create({ creator: undefined, additional_creators: 1 })],
    ['+create', '12', create({ additional_creators: [MOD] }, { room_id: undefined })],
    ['-room.create', '12', event('message', USER, {}), without('create')],
    ['-room.federate', '12', is(OUT, 'join'), create({ 'm.federate': false }), rule('public')],
    ['+aliases', '5', event('aliases', OUT, {}, 'b')],
    ['-aliases', '5', event('aliases', OWNER, {}, 'b')],
    ['-sender.joined', '6', event('aliases', OUT, {}, 'b')],
    ['-member.form', '12', event('member', USER, {}, USER)],
    ['-member.form', '12', event('member', USER, { membership: 'join' })],
    ['-member.authoriser_signature', '12', via('@x:c'), rule('restricted')],
    ['+join.creator', '12', member(OWNER, OWNER, 'join', {}, { prev_events: ['$create:a'] })],
    ['-join.rule', '12', member(OUT, OUT, 'join', {}, { prev_events: ['$create:a'] })],
    ['-join.sender', '12', member(OWNER, OUT, 'join'), rule('public')],
    ['-join.banned', '12', is(OUT, 'join'), rule('public'), is(OUT, 'ban')],
    ['+join.invited', '12', is(OUT, 'join'), is(OUT, 'invite')],
    ['+join.invited', '7', is(OUT, 'join'), rule('knock'), is(OUT, 'invite')],
    ['-join.rule', '6', is(OUT, 'join'), rule('knock'), is(OUT, 'invite')],
    ['+join.invited', '8', is(OUT, 'join'), rule('restricted'), is(OUT, 'invite')],
    ['+join.restricted', '8', via(USER), rule('restricted')],
    ['+join.restricted', '10', via(USER), rule('knock_restricted')],
    ['-join.rule', '9', via(USER), rule('knock_restricted')],
    ['-join.rule', '7', via(USER), rule('restricted')],
    ['-join.restricted', '12', via(USER), rule('restricted'), levels({ invite: 1 })],
    ['-join.restricted', '12', via(USER), rule('restricted'), is(USER, 'leave')],
    ['-join.restricted', '12', is(OUT, 'join'), rule('restricted')],
    ['+join.public', '12', is(OUT, 'join'), rule('public')],
    ['-invite.third_party.banned', '12', claim(), pending(), is(OUT, 'ban')],
    ['-invite.third_party.form', '12', claim(null), pending()],
    ['-invite.third_party.form', '12', claim({ token: 'tok' }), pending()],
    ['-invite.third_party.mxid', '12', claim({ mxid: MOD, token: 'tok' }), pending()],
    ['-invite.third_party.token', '12', claim()],
    ['-invite.third_party.sender', '12', claim(), pending(undefined, MOD)],
    ['+invite.third_party.signature', '12', claim(), pending()],
    [
      '+invite.third_party.signature',
      '12',
      claim(),
      pending({ public_keys: [{ public_key: identityServer.publicKey }] }),
    ],
    ['-invite.third_party.signature', '12', claim(), pending({ public_key: 'A'.repeat(43) })],
    ['-invite.sender', '12', member(OUT, '@x:b', 'invite')],
    ['-invite.target', '12', member(MOD, USER, 'invite')],
    ['-invite.target', '12', member(MOD, OUT, 'invite'), is(OUT, 'ban')],
    ['+invite.power', '12', member(USER, OUT, 'invite')],
    ['-invite.power', '12', member(USER, OUT, 'invite'), levels({ invite: 1 })],
    ['+leave.self', '12', is(USER, 'leave')],
    ['+leave.self', '12', is(OUT, 'leave'), is(OUT, 'knock')],
    ['-leave.self', '12', is(OUT, 'leave'), is(OUT, 'ban')],
    ['-leave.sender', '12', member(OUT, USER, 'leave')],
    ['-leave.unban', '12', member(MOD, OUT, 'leave'), is(OUT, 'ban'), levels({ ban: 51 })],
    ['+leave.kick', '12', member(MOD, USER, 'leave')],
    ['-leave.kick', '12', member(MOD, PEER, 'leave')],
    ['-leave.kick', '12', member(MOD, OWNER, 'leave')],
    ['+leave.kick', '11', member(MOD, OWNER, 'leave')],
    ['-ban.sender', '12', member(OUT, USER, 'ban')],
    ['+ban.power', '12', member(MOD, USER, 'ban')],
    ['-ban.power', '12', member(MOD, USER, 'ban'), levels({ ban: 51 })],
    ['-ban.power', '12', member(OWNER, USER, 'ban'), create({ additional_creators: [USER] })],
    ['-knock.rule', '12', is(OUT, 'knock')],
    ['-knock.sender', '12', member(USER, OUT, 'knock'), rule('knock')],
    ['+knock.membership', '12', is(OUT, 'knock'), rule('knock_restricted')],
    ['-knock.membership', '12', is(OUT, 'knock'), rule('knock'), is(OUT, 'invite')],
    ['-member.unknown', '6', is(OUT, 'knock'), rule('knock')],
    ['-member.unknown', '12', is(USER, 'lurk')],
    ['-sender.joined', '12', event('message', OUT, {})],
    ['+third_party_invite', '12', pending()],
    ['-third_party_invite', '12', pending(), levels({ invite: 1 })],
    ['-sender.power', '12', event('topic', USER, {}, '')],
    ['-sender.power', '12', event('x', MOD, {}, undefined, { type: 'high' })],
    ['+otherwise', '12', event('x', USER, {}, undefined, { type: 'constructor' })],
    ['-state_key.owner', '12', event('topic', OWNER, {}, USER)],
    ['-power_levels.form.named', '10', levels({ ban: '50' })],
    ['-power_levels.form.tables', '10', levels({ notifications: { room: '60' } })],
    ['+power_levels', '9', levels({ ban: '50', users: { [MOD]: ' +050 ', [PEER]: 50 } })],
    ['+power_levels', '5', users({ [PEER]: parseJson('50.57') })],
    ['-power_levels.form.users', '9', users({ [USER]: 'many' })],
    ['-power_levels.form.users', '12', users({ nobody: 1 })],
    ['-power_levels.creator', '12', users({ [OWNER]: 1 })],
    ['+power_levels.first', '11', levels({ ban: 1000 }, OWNER), without('power_levels')],
    ['-power_levels.named', '12', levels({ redact: 10 })],
    ['-power_levels.named', '12', levels({ kick: 51 })],
    ['-power_levels.events', '12', levels({ events: {} })],
    ['-power_levels.events', '12', levels({ events: { high: 60, other: 51 } })],
    ['-power_levels.notifications', '6', levels({ notifications: {} })],
    ['+power_levels', '5', levels({ notifications: {} })],
    ['-power_levels.demote', '12', users({ [PEER]: 0 })],
    ['-power_levels.promote', '12', users({ [USER]: 51 })],
    ['+power_levels', '12', users({ [MOD]: 0, [USER]: 50 })],
    ['+redaction', '2', event('redaction', USER, {}, undefined, { redacts: '$x:a' })],
    ['+redaction', '2', event('redaction', MOD, {}, undefined, { redacts: '$x:b' }), levels({ redact: 50 })],
    ['-redaction', '2', event('redaction', USER, {}, undefined, { redacts: '$x:b' })],
    ['+otherwise', '3', event('redaction', USER, {}, undefined, { redacts: '$x:b' })],
  ].map(([expected, version, subject, ...changes]) => ({ expected, version, subject, changes })),
)('$expected in version $version (%#)', ({ expected, version, subject, changes }) => {
  const state = new Map();
  for (const entry of [...BASE, ...changes]) {
    if (entry.absent) state.delete(entry.absent);
    else state.set(stateSlot(entry.pdu.type, entry.pdu.state_key), entry);
  }
  const { allowed, rule } = authorise(subject, state, roomVersion(version));
  expect(`${allowed ? '+' : '-'}${rule}`).toBe(expected);
});

test.each([
  ['auth_events', '11', [create(), levels(), is(USER, 'join')]],
  ['auth_events', '12', [levels(), is(USER, 'join')]],
  ['auth_events.duplicate', '12', [levels(), levels()]],
  ['auth_events.unexpected', '12', [create()]],
  ['auth_events.unexpected', '12', [is(MOD, 'join')]],
  ['auth_events.rejected', '12', [{ ...levels(), eventId: '$rejected' }]],
  ['auth_events.room', '12', [{ ...levels(), roomId: '!other:a' }]],
  ['auth_events.create', '11', [levels()]],
])('%s in version %s (%#)', (expected, version, authEvents) => {
  const ruling = checkAuthEventList(
    event('message', USER, {}),
    authEvents,
    (id) => id === '$rejected',
    roomVersion(version),
  );
  expect(ruling).toMatchObject({ rule: expected, allowed: expected === 'auth_events' });
});
