import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MatrixError } from '../../src/matrix/errors.js';
import { dispositionOf, fileNameIn } from '../../src/services/media/disposition.js';
import { multipartEnvelope, readMediaPart } from '../../src/services/media/multipart.js';

const pieces = (...units) =>
  fc.array(fc.constantFrom(...units), { maxLength: 14 }).map((parts) => Buffer.from(parts.join('')));

async function read(contentType, bytes, chunkSize) {
  const chunks = Array.from({ length: Math.ceil(bytes.length / chunkSize) }, (_, index) =>
    bytes.subarray(index * chunkSize, (index + 1) * chunkSize),
  );
  const { headers, content } = await readMediaPart(contentType, Readable.from(chunks));
  return { headers, bytes: await buffer(content) };
}

test('what is written is read back, wherever the stream is cut', () =>
  fc.assert(
    fc.asyncProperty(pieces('\r\n', '\r', '--', 'é'), fc.integer({ min: 1, max: 90 }), async (bytes, chunkSize) => {
      const { contentType, head, tail } = multipartEnvelope({ 'Content-Type': 'a/b' });
      expect(await read(contentType, Buffer.concat([head, bytes, tail]), chunkSize)).toEqual({
        headers: new Map([['content-type', 'a/b']]),
        bytes,
      });
    }),
  ));

test('any bytes give a part or a clear refusal', () =>
  fc.assert(
    fc.asyncProperty(
      pieces('\r\n', '\r\n--b', '--b', '--', 'a: b', ':'),
      fc.integer({ min: 1, max: 9 }),
      (bytes, chunkSize) =>
        read('multipart/mixed; boundary=b', bytes, chunkSize).then(
          (part) => !part.bytes.includes('\r\n--b'),
          (error) => error instanceof MatrixError && error.status === 502,
        ),
    ),
    { numRuns: 2000 },
  ));

test('a file name survives its header, which stays one line of ASCII', () => {
  const name = fc.string({ unit: fc.constantFrom(...'a;"%20\'é\n😀='), minLength: 1 });
  fc.assert(
    fc.property(name, (fileName) => {
      const header = dispositionOf('text/plain', fileName);
      expect(header).toMatch(/^[\x20-\x7e]+$/);
      expect(fileNameIn(header)).toBe(fileName);
    }),
  );
});
