import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeFrames, parseFrame } from '../../src/log/embedded/frame.js';
import { MatrixError } from '../../src/matrix/errors.js';
import { matchesPattern } from '../../src/matrix/push/text.js';
import { parseXMatrix } from '../../src/matrix/x-matrix.js';
import { parseToken, streamToken, timelineToken } from '../../src/projections/read/tokens.js';

const RUNS = { numRuns: 1000 };
const madeOf = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 12 }).map((all) => all.join(''));

test('a frame is read back whole, and never once it is cut or has a bit changed', () => {
  fc.assert(
    fc.property(fc.uint8Array(), fc.integer({ min: 1, max: 2 ** 48 - 1 }), fc.nat(), (bytes, firstPosition, pick) => {
      const frame = encodeFrames([{ bytes, firstPosition }]);
      expect(parseFrame(frame, 0)).toEqual({
        is: 'whole',
        firstPosition,
        payload: Buffer.from(bytes),
        end: frame.length,
      });
      expect(parseFrame(frame.subarray(0, pick % frame.length), 0).is).toBe('short');
      frame[(pick >> 3) % frame.length] ^= 1 << (pick & 7);
      expect(parseFrame(frame, 0).is).toBe('damaged');
    }),
    RUNS,
  );
});

test('noise is no frame', () => {
  fc.assert(
    fc.property(
      fc.uint8Array({ maxLength: 80, size: 'max' }),
      fc.nat(90),
      (bytes, at) => parseFrame(Buffer.from(bytes), at).is !== 'whole',
    ),
    RUNS,
  );
});

test('a token is read back as it was made', () => {
  const count = fc.maxSafeNat();
  fc.assert(
    fc.property(count, count, count, count, (a, b, c, d) => {
      expect(parseToken(streamToken(a, b, c))).toEqual({ kind: 'stream', position: a, extra: [b, c] });
      const { depth, position, ceiling = 0, floor = 0 } = parseToken(timelineToken(a, b, c, d));
      expect([depth, position, ceiling, floor]).toEqual([a, b, c, d]);
    }),
    RUNS,
  );
});

test('any text is refused as a token, or gives numbers that fit in a key', () => {
  const rest = madeOf('_', '_1', '_0', '9', '9'.repeat(15), '-', '.', 'e', ' ', '\n', '0x', '٣');
  fc.assert(
    fc.property(fc.constantFrom('s1', 't1', 's2', ''), rest, (prefix, text) => {
      try {
        const { kind: _, ...numbers } = parseToken(prefix + text);
        return Object.values(numbers)
          .flat()
          .every((one = 0) => Number.isSafeInteger(one) && one >= 0);
      } catch (error) {
        return error instanceof MatrixError && error.status === 400;
      }
    }),
    RUNS,
  );
});

test('X-Matrix values survive any quoting, and any text is refused or gives a whole claim', () => {
  const value = madeOf('a', '"', '\\', ',', ' ', '=', 'sig="x"').filter(Boolean);
  const quoted = (text) => `"${text.replace(/["\\]/g, '\\$&')}"`;
  const noise = madeOf('origin=a.test,', 'key=k,', 'sig=s,', 'origin=', 'sig', '"', '\\', ',', ' ', '\t', '=', '\0');
  fc.assert(
    fc.property(value, value, noise, (keyId, signature, text) => {
      const header = `X-Matrix key=${quoted(keyId)} , origin=a.test,sig=${quoted(signature)}`;
      expect(parseXMatrix(header)).toEqual({ origin: 'a.test', keyId, signature });
      const claim = parseXMatrix(`X-Matrix ${text}`);
      return claim === undefined || Boolean(claim.origin && claim.keyId && claim.signature);
    }),
    RUNS,
  );
});

test('a push pattern takes the syntax of regular expressions as plain text', () => {
  const text = madeOf(...'\\^$.+()[]{}|/-,1aZ\n', '𝒜', '\\p{L}');
  fc.assert(
    fc.property(text, text, (literal, other) => {
      expect(matchesPattern(`${literal}*`, literal + other, 'whole')).toBe(true);
      expect(matchesPattern(`${literal}*`, other, 'whole')).toBe(other.toLowerCase().startsWith(literal.toLowerCase()));
      expect(matchesPattern(`${literal}?`, `${other} ${literal}x y`, 'words')).toBe(true);
    }),
    RUNS,
  );
});
