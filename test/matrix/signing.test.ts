import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonicalJson } from '../../src/matrix/canonical-json.js';
import { hashAndSign, hasValidContentHash, identify } from '../../src/matrix/event-signing.js';
import { EventText } from '../../src/matrix/event-text.js';
import { redact } from '../../src/matrix/redaction.js';
import { ROOM_VERSIONS, roomVersion } from '../../src/matrix/room-versions.js';
import { SigningKey, verifyJson } from '../../src/matrix/signing.js';
import { maySee } from '../../src/matrix/visibility.js';

// The test vectors of the specification's appendix.
const key = new SigningKey('domain', 'ed25519:1', Buffer.from('YJDBA9Xnr2sVqXD9Vj7XVUnmFZcZrlw8Md7kMW+3XA1', 'base64'));
const signatureOf = (signed) => signed.signatures.domain['ed25519:1'];

test('JSON is signed as in the specification', () => {
  expect(signatureOf(key.signJson({}))).toBe(
    'K8280/U9SSy9IVtjBuVeLr+HpOB4BQFWbg+UZaADMtTdGYI7Geitb76LTrr5QV/7Xg4ahLwYGYZzuHGZKM5ZAQ',
  );
  const signed = key.signJson({ one: 1, two: 'Two' });
  expect(signatureOf(signed)).toBe(
    'KqmLSbO39/Bzb0QIYE82zqLwsA+PDzYIpIRA2sRQ4sL53+sN6/fpNSoqE7BP7vBZhG6kYdD13EIMJpvhJI+6Bw',
  );
  expect(verifyJson({ ...signed, unsigned: { age: 1 } }, 'domain', 'ed25519:1', key.publicKey)).toBe(true);
  expect(verifyJson({ ...signed, one: 2 }, 'domain', 'ed25519:1', key.publicKey)).toBe(false);
  expect(verifyJson(signed, 'domain', 'ed25519:1', 'short')).toBe(false);
});

const common = { origin: 'domain', origin_server_ts: 1000000, unsigned: { age_ts: 1000000 } };

test.each([
  [
    {
      ...common,
      room_id: '!x:domain',
      sender: '@a:domain',
      type: 'X',
      content: {},
      prev_events: [],
      auth_events: [],
      depth: 3,
    },
    '5jM4wQpv6lnBo7CLIghJuHdW+s2CMBJPUOGOC89ncos',
    'KxwGjPSDEtvnFgU00fwFz+l6d2pJM6XBIaMEn81SXPTRl16AqLAYqfIReFGZlHi5KLjAWbOoMszkwsQma+lYAg',
  ],
  [
    {
      ...common,
      room_id: '!r:domain',
      sender: '@u:domain',
      type: 'm.room.message',
      event_id: '$0:domain',
      content: { body: 'Here is the message content' },
    },
    'onLKD1bGljeBWQhWZ1kaP9SorVmRQNdN5aM2JYU2n/g',
    'Wm+VzmOUOz08Ds+0NTWb1d4CZrVsJSikkeRxh6aCcUwu6pNC78FunoD7KNWzqFn241eYHYMGCA5McEiVPdhzBA',
  ],
])('events are hashed and signed as in the specification %#', (draft, hash, signature) => {
  const { pdu } = hashAndSign(draft, roomVersion('1'), key);
  const isHashed = (event) => hasValidContentHash(event, new EventText(event, roomVersion('1')));
  expect([pdu.hashes.sha256, signatureOf(pdu)]).toEqual([hash, signature]);
  expect(isHashed(pdu)).toBe(true);
  expect(isHashed({ ...pdu, content: { body: 'other' } })).toBe(false);
});

const everything = {
  membership: 'join',
  join_authorised_via_users_server: '@a:b',
  third_party_invite: { signed: 1, display_name: 'x' },
  creator: '@a:b',
  join_rule: 'restricted',
  allow: [],
  ban: 1,
  invite: 1,
  aliases: [],
  redacts: '$x',
  history_visibility: 'joined',
};

test.each([
  ['m.room.member', '8', 'membership'],
  ['m.room.member', '9', 'membership join_authorised_via_users_server'],
  ['m.room.member', '11', 'membership join_authorised_via_users_server third_party_invite'],
  ['m.room.create', '10', 'creator'],
  ['m.room.create', '11', Object.keys(everything).join(' ')],
  ['m.room.join_rules', '7', 'join_rule'],
  ['m.room.join_rules', '8', 'join_rule allow'],
  ['m.room.power_levels', '10', 'ban'],
  ['m.room.power_levels', '11', 'ban invite'],
  ['m.room.aliases', '5', 'aliases'],
  ['m.room.aliases', '6', ''],
  ['m.room.redaction', '10', ''],
  ['m.room.redaction', '11', 'redacts'],
  ['m.room.history_visibility', '1', 'history_visibility'],
])('redacting %s in version %s keeps "%s"', (type, version, kept) => {
  expect(Object.keys(redact({ type, content: everything }, roomVersion(version)).content).join(' ')).toBe(kept);
});

test('an event is its redacted form plus what was stripped, and both have one ID', () => {
  const types = ['member', 'create', 'power_levels', 'message', 'redaction'].map((name) => `m.room.${name}`);
  const some = (object) => fc.subarray(Object.entries(object)).map(Object.fromEntries);
  const versions = fc.constantFrom(...ROOM_VERSIONS.values());
  fc.assert(
    fc.property(
      versions,
      fc.constantFrom(...types),
      some(everything),
      some({ origin: 'x', redacts: '$y', odd: 1, '': 2, zz: [], state_key: '', prev_state: [] }),
      (version, type, content, extra) => {
        const { pdu, eventId } = hashAndSign({ ...extra, type, content, room_id: '!r:domain' }, version, key);
        const redacted = redact(pdu, version);
        const text = new EventText({ ...pdu, unsigned: { age: 1 } }, version);
        expect(text.hashed).toBe(canonicalJson({ ...pdu, hashes: undefined, signatures: undefined }));
        expect(text.redacted(pdu.hashes, pdu.signatures)).toBe(canonicalJson(redacted));
        expect(text.redacted(pdu.hashes)).toBe(canonicalJson({ ...redacted, signatures: undefined }));
        expect(canonicalJson({ ...redacted, ...JSON.parse(text.stripped ?? '{}') })).toBe(canonicalJson(pdu));
        expect(identify(redacted, version).eventId).toBe(eventId);
      },
    ),
    { numRuns: 500 },
  );
});

test.each([
  ['world_readable', undefined, false, true],
  ['shared', undefined, true, true],
  ['shared', 'invite', false, false],
  ['invited', 'invite', false, true],
  ['invited', 'leave', true, false],
  ['joined', 'invite', true, false],
  ['joined', 'join', false, true],
])(
  'with visibility %s, membership %s and a later join %s, a message is visible: %s',
  (visibility, membership, later, visible) => {
    expect(maySee('@a:b', { pdu: { type: 'm.room.message', content: {} } }, { visibility, membership }, later)).toBe(
      visible,
    );
  },
);

test('an event that changes the standpoint is judged by the more open side', () => {
  const closed = { visibility: 'joined', membership: undefined };
  const state = (type, state_key, content) => ({ pdu: { type, state_key, content } });
  expect(maySee('@a:b', state('m.room.member', '@a:b', { membership: 'join' }), closed, false)).toBe(true);
  expect(maySee('@a:b', state('m.room.member', '@c:b', { membership: 'join' }), closed, false)).toBe(false);
  expect(
    maySee('@a:b', state('m.room.history_visibility', '', { history_visibility: 'world_readable' }), closed, false),
  ).toBe(true);
});
