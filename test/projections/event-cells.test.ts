import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonicalJson } from '../../src/matrix/canonical-json.js';
import { ExactNumber } from '../../src/matrix/json.js';
import { eventHeaderCells, storedEventCells } from '../../src/projections/event-cells.js';

const type = fc.constantFrom('m.room.message', '', '0', 'a\0b', 'm.room.member');
const sender = fc.constantFrom('@a:here', '@b:__proto__', '@c:there:8448');
const maybe = (value) => fc.constantFrom(undefined, value);
const byKey = { 'ed25519:1': 'signature' };

const pdu = fc.record(
  {
    type,
    sender,
    content: fc.constantFrom({}, { body: '"\n' }, { ratio: new ExactNumber('1.0') }),
    hashes: fc.constantFrom({ sha256: 'hash' }, { sha256: 'hash', other: 1 }),
    signatures: fc
      .subarray(['here', '__proto__', 'there:8448'])
      .map((names) => Object.fromEntries(names.map((name) => [name, byKey]))),
    depth: fc.nat(),
    origin_server_ts: fc.maxSafeNat(),
    auth_events: fc.constant(['$auth']),
    prev_events: fc.constant([]),
    room_id: maybe('!room'),
    state_key: maybe(''),
    origin: maybe(null),
  },
  { noNullPrototype: true },
);

test('an event comes out of its cell as it went in', () => {
  const event = fc.record({
    pdu,
    eventId: fc.constant('$id'),
    roomId: fc.constant('!room'),
    position: fc.nat(),
    roomVersion: fc.constantFrom('1', '12'),
    verdict: fc.nat(5),
    replacesState: maybe('$old'),
    redactedBy: maybe('$redaction'),
    deviceId: maybe('DEVICE'),
    txnId: maybe('1'),
  });
  fc.assert(
    fc.property(event, (one) => {
      expect(canonicalJson(storedEventCells.decode(storedEventCells.encode(one)))).toBe(canonicalJson(one));
    }),
    { numRuns: 1000 },
  );
});

test('so does its header', () => {
  fc.assert(
    fc.property(fc.tuple(type, sender, fc.nat(5)), (header) => {
      expect(eventHeaderCells.decode(eventHeaderCells.encode(header))).toEqual(header);
    }),
  );
});
