import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonicalJson, compareCodePoints, stringifyJson } from '../../src/matrix/canonical-json.js';
import { MatrixError } from '../../src/matrix/errors.js';
import { matchesGlob } from '../../src/matrix/glob.js';
import { isRoomAlias, isServerName, isUserId, serverOf } from '../../src/matrix/identifiers.js';
import { surveyJson } from '../../src/matrix/json.js';
import { MAX_JSON_DEPTH, parseJson } from '../../src/matrix/parse-json.js';
import { splitStateSlot, stateSlot } from '../../src/matrix/state-slot.js';

const errcodeOf = (input) => {
  try {
    parseJson(input);
  } catch (error) {
    return `${error.status} ${error.errcode}`;
  }
};

test.each([
  ['{}', '{}'],
  ['{ "one": 1, "two": "Two" }', '{"one":1,"two":"Two"}'],
  ['{"b":"2","a":"1"}', '{"a":"1","b":"2"}'],
  ['{"a": "日本語"}', '{"a":"日本語"}'],
  ['{"本": 2, "日": 1}', '{"日":1,"本":2}'],
  ['{"a": "\\u65E5"}', '{"a":"日"}'],
  ['{"a": null}', '{"a":null}'],
  ['{"a": -0}', '{"a":0}'],
  ['{"\u{1F600}":1,"\uFB33":2}', '{"\uFB33":2,"\u{1F600}":1}'],
  ['{"a":0,"9":1,"10":2," ":3}', '{" ":3,"10":2,"9":1,"a":0}'],
  ['{"z":1,"__proto__":{"x":1}}', '{"__proto__":{"x":1},"z":1}'],
  ['{"z":1.0,"__proto__":{"x":1}}', '{"__proto__":{"x":1},"z":1.0}'],
  ['["\\u0001\\n\\/\\u007f"]', '["\\u0001\\n/\u007f"]'],
  ['[1.50,1.0,1e10,1E-7,1e16,9007199254740993,-0.0]', '[1.5,1.0,10000000000.0,1e-07,1e+16,9007199254740993,-0.0]'],
])('the canonical form of %s', (text, canonical) => {
  expect(canonicalJson(parseJson(text))).toBe(canonical);
});

test('an escaped surrogate pair is four bytes, and half of one or bad UTF-8 is refused', () => {
  expect(Buffer.from(canonicalJson(parseJson('"\\ud83d\\ude00"')))).toEqual(
    Buffer.from([0x22, 0xf0, 0x9f, 0x98, 0x80, 0x22]),
  );
  expect(parseJson('"\\\\ud83d"')).toBe('\\ud83d');
  for (const input of [
    '"\\ud83d"',
    '{"\\ude00":1}',
    Buffer.from([0x22, 0xed, 0xa0, 0xbd, 0x22]),
    Buffer.from([0x22, 0xff, 0x22]),
  ]) {
    expect(errcodeOf(input)).toBe('400 M_NOT_JSON');
  }
});

test.each(['1.5', '1.0', '1e10', '9007199254740992', '-9007199254740992'])(
  '%s is known for a forbidden number',
  (number) => {
    expect(surveyJson(parseJson(`{"a":[${number}]}`)).inexact).toBe(true);
    expect(surveyJson(parseJson(`{"a":["${number}",9007199254740991,true,false]}`)).inexact).toBe(false);
  },
);

test('nesting is limited', () => {
  const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
  expect(errcodeOf(nested(MAX_JSON_DEPTH))).toBeUndefined();
  expect(errcodeOf(nested(MAX_JSON_DEPTH + 1))).toBe('400 M_BAD_JSON');
});

test('the careful parser agrees with the native one, and its output is stable', () => {
  fc.assert(
    fc.property(fc.jsonValue({ stringUnit: 'binary' }), fc.constantFrom(0, 1), (value, indent) => {
      const text = JSON.stringify([value, 0.5], null, indent);
      const parsed = parseJson(text);
      expect(JSON.stringify(parsed)).toBe(JSON.stringify(JSON.parse(text)));
      expect(surveyJson(parsed).maxBytes).toBeGreaterThanOrEqual(Buffer.byteLength(stringifyJson(parsed)));
      expect(canonicalJson(parseJson(stringifyJson(parsed)))).toBe(canonicalJson(parsed));
    }),
    { numRuns: 500 },
  );
});

test('damaged JSON is parsed as the native parser would, or refused with a protocol error', () => {
  const piece = fc.constantFrom(...'{}[]",:\\-.e01 '.split(''), 'true', 'null', '\\u', 'd83d', '"a"', '1e999');
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 8 }), (pieces) => {
      const text = pieces.join('');
      let parsed;
      try {
        parsed = parseJson(text);
      } catch (error) {
        return error instanceof MatrixError && error.status === 400;
      }
      return JSON.stringify(parsed) === JSON.stringify(JSON.parse(text));
    }),
    { numRuns: 20_000 },
  );
});

test('strings are ordered as their UTF-8 bytes are', () => {
  const text = fc.string({ unit: 'binary', maxLength: 3 });
  fc.assert(
    fc.property(
      text,
      text,
      (a, b) => Math.sign(compareCodePoints(a, b)) === Buffer.compare(Buffer.from(a), Buffer.from(b)),
    ),
  );
});

test('a state slot keeps any type and state key apart', () => {
  const text = fc.string({ unit: fc.constantFrom('1', ':', 'a', '\0') });
  fc.assert(
    fc.property(text, text, (type, key) => void expect(splitStateSlot(stateSlot(type, key))).toEqual([type, key])),
  );
});

test('globs match as the regular expressions that they stand for', () => {
  const over = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 7 });
  fc.assert(
    fc.property(over('a', '😀', '*', '?'), over('a', '😀', '*', '\n'), (pattern, text) => {
      const regex = new RegExp(`^${pattern.replaceAll('?', '.').replaceAll('*', '.*')}$`, 'su');
      return matchesGlob(pattern, text) === regex.test(text);
    }),
    { numRuns: 5000 },
  );
});

test('identifiers follow the grammar', () => {
  expect(['a.org', 'a.org:8448', '1.2.3.4', '[::1]:80'].filter(isServerName)).toHaveLength(4);
  expect(['', 'a b', 'a.org:', 'a.org:123456', 'a/b', '[::1', 'a.org\n'].filter(isServerName)).toEqual([]);
  expect(['@a:b', '@Old Name:b:80'].filter(isUserId)).toHaveLength(2);
  expect(['a:b', '@a', '@a:', `@${'a'.repeat(253)}:b`, '@\0:b', 7].filter(isUserId)).toEqual([]);
  expect(isRoomAlias('#é:b')).toBe(true);
  expect(serverOf('@a:[::1]:80')).toBe('[::1]:80');
});
