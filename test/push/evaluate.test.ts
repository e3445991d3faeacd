import fc from 'fast-check';
import { expect, test } from 'vitest';
import { matchesGlob } from '../../src/matrix/glob.js';
import { notifyingActions, tweaksOf } from '../../src/matrix/push/evaluate.js';
import { activeRules, rulesetOf } from '../../src/matrix/push/rules.js';
import { mayContain, sketchOfContent, sketchOfPattern } from '../../src/matrix/push/sketch.js';
import { matchesPattern } from '../../src/matrix/push/text.js';

const RUNS = { seed: 1, numRuns: 3000 };
const textOf = (characters, maxLength) => fc.string({ unit: fc.constantFrom(...characters), maxLength });

test.each([
  ['lunc?*', 'Lunch plans', 'whole', true],
  ['lunc?*', 'LUNCH', 'whole', true],
  ['lunc?*', ' lunch', 'whole', false],
  ['lunc?*', 'lunc', 'whole', false],
  ['ex*ple', 'An example event.', 'words', true],
  ['ex*ple', 'exple', 'words', true],
  ['ex*ple', 'An exciting triple-whammy', 'words', true],
  ['ex*ple', 'examples', 'words', false],
  ['tea', 'steam', 'words', false],
  ['c++', 'I like C++.', 'words', true],
  ['(a?', 'x (ab', 'words', true],
])('%s against %s, as %s', (pattern, text, extent, expected) => {
  expect(matchesPattern(pattern, text, extent)).toBe(expected);
});

test('a pattern matches a whole text as the general glob does', () => {
  fc.assert(
    fc.property(textOf('ab*?.\\😀', 6), textOf('ab.\\\n😀', 8), (pattern, text) => {
      expect(matchesPattern(pattern, text, 'whole')).toBe(matchesGlob(pattern, text));
    }),
    RUNS,
  );
});

test('a sketch never hides a match', () => {
  let matches = 0;
  fc.assert(
    fc.property(textOf('aB @é*', 3), textOf('Ab @É-', 10), (pattern, body) => {
      if (!matchesPattern(pattern, body, 'words')) return;
      matches++;
      expect(mayContain(sketchOfContent({ body }), sketchOfPattern(pattern))).toBe(true);
    }),
    RUNS,
  );
  expect(matches).toBeGreaterThan(300);
  expect(mayContain(sketchOfContent({ body: 'the room is full' }), sketchOfPattern('@room'))).toBe(false);
});

const ME = '@me:a.test';
const LOUD = { sound: 'default', highlight: true };

test.each([
  ['a message', { content: { body: 'hi' } }, {}],
  ['a message between two', { content: { body: 'hi' }, members: 2 }, { sound: 'default' }],
  ['an encrypted event', { type: 'm.room.encrypted' }, {}],
  ['a notice', { content: { msgtype: 'm.notice', body: 'me' } }, undefined],
  ['a mention', { content: { 'm.mentions': { user_ids: [ME] } } }, LOUD],
  ['a name with no list of mentions', { content: { body: 'Hello, my name!' } }, LOUD],
  ['a name beside a list of mentions', { content: { body: 'me', 'm.mentions': {} } }, {}],
  ['a room mention', { content: { 'm.mentions': { room: true } }, level: 50 }, { highlight: true }],
  ['a room mention without the power', { content: { 'm.mentions': { room: true } } }, {}],
  ['an edit', { content: { 'm.relates_to': { rel_type: 'm.replace' } } }, undefined],
  ['an invite', { type: 'm.room.member', state_key: ME, content: { membership: 'invite' } }, { sound: 'default' }],
  ['a join', { type: 'm.room.member', state_key: '@b:a.test', content: { membership: 'join' } }, undefined],
  ['a tombstone', { type: 'm.room.tombstone', state_key: '' }, { highlight: true }],
  ['a tombstone that is not state', { type: 'm.room.tombstone' }, undefined],
  ['a poll', { type: 'org.matrix.msc3381.poll.start' }, {}],
  ['a call', { type: 'm.call.invite' }, { sound: 'ring' }],
])('the default rules on %s', (_, { members = 3, level = 0, ...event }, tweaks) => {
  const powerLevels = { ofUser: () => level, toNotify: () => 50 };
  const actions = notifyingActions(
    activeRules(rulesetOf(ME), '!r'),
    { type: 'm.room.message', sender: '@b:a.test', content: {}, ...event },
    { memberCount: members, displayName: 'My Name', powerLevels },
  );
  expect(actions && tweaksOf(actions)).toEqual(tweaks);
});

test.each([
  [{ kind: 'room_member_count', is: '<=3' }, true],
  [{ kind: 'room_member_count', is: '<3' }, false],
  [{ kind: 'room_member_count', is: '>2' }, true],
  [{ kind: 'room_member_count', is: 'many' }, false],
  [{ kind: 'event_property_is', key: 'content.a\\.b', value: null }, true],
  [{ kind: 'event_property_is', key: 'content.c\\\\.d', value: 1 }, true],
  [{ kind: 'event_property_is', key: 'content.c\\\\.d', value: '1' }, false],
  [{ kind: 'event_property_is', key: 'content.absent' }, false],
  [{ kind: 'event_match', key: 'content.constructor.name', pattern: '*' }, false],
  [{ kind: 'unknown' }, false],
])('the condition %j', (condition, expected) => {
  const rules = [{ id: 'r', conditions: [condition], actions: ['notify'] }];
  const event = { content: { 'a.b': null, 'c\\': { d: 1 } } };
  expect(notifyingActions(rules, event, { memberCount: 3 }) !== undefined).toBe(expected);
});
