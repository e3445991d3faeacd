import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { acceptTunnel, dialTunnel } from '../../src/node/cluster/handshake.js';
import { NodeLink } from '../../src/node/cluster/link.js';
import { FrameOpener, FrameSealer } from '../../src/node/cluster/sealed-frames.js';
import { SenderDesk } from '../../src/node/cluster/sender-lease.js';
import { never } from '../log/commits.js';
import { atEnd } from '../support/scratch.js';

describe('sealed frames', () => {
  const key = randomBytes(32);
  const seal = (...texts) => {
    const sealer = new FrameSealer(key);
    return texts.map((text) => sealer.seal(Buffer.from(text)));
  };
  const open = (...frames) => [...new FrameOpener(key).open(Buffer.concat(frames))].map(String);

  test('arrive whole wherever the bytes are cut', () => {
    fc.assert(
      fc.property(fc.array(fc.string({ maxLength: 300 })), fc.integer({ min: 1, max: 400 }), (texts, size) => {
        const bytes = Buffer.concat(seal('first', ...texts));
        const opener = new FrameOpener(key);
        const opened: string[] = [];
        for (let at = 0; at < bytes.length; at += size)
          opened.push(...[...opener.open(bytes.subarray(at, at + size))].map(String));
        expect(opened).toEqual(['first', ...texts]);
      }),
    );
  });

  test('do not open when repeated, left out or changed', () => {
    const [one, two] = seal('one', 'two');
    expect(open(one, two)).toEqual(['one', 'two']);
    expect(() => open(one, one)).toThrow();
    expect(() => open(two)).toThrow();
    two[5] ^= 1;
    expect(() => open(one, two)).toThrow();
    expect(() => open(...seal('x'.repeat(100)))).toThrow('too long');
  });
});

describe('the handshake', () => {
  const secret = randomBytes(32);

  async function writer() {
    const accepted = [];
    const server = createServer().on('connect', (request, socket) => {
      const keys = acceptTunnel(request, socket, secret, 'term');
      if (keys)
        accepted.push({
          request,
          keys,
          link: new NodeLink(socket, keys, { answer: (question) => question, notice() {}, onError() {} }),
        });
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    atEnd(() => {
      for (const { link } of accepted) link.close();
      server.close();
    });
    return { accepted, address: `http://127.0.0.1:${server.address().port}` };
  }

  test('needs the secret and the present term', async () => {
    const { address } = await writer();
    await expect(dialTunnel({ address, termId: 'term' }, randomBytes(32), never)).rejects.toThrow(
      'another signing.key',
    );
    await expect(dialTunnel({ address, termId: 'earlier' }, secret, never)).rejects.toThrow('503');
    const { socket, keys } = await dialTunnel({ address, termId: 'term' }, secret, never);
    const link = new NodeLink(socket, keys, { notice() {}, onError() {} });
    expect(await link.ask({ echo: 1 })).toEqual({ echo: 1 });
    await expect(link.ask({ half: '\ud83d' })).rejects.toMatchObject({ status: 400 });
    expect(await link.ask('still open')).toBe('still open');
  });

  test('gives other keys when the same request comes again', async () => {
    const { address, accepted } = await writer();
    await dialTunnel({ address, termId: 'term' }, secret, never);
    const [{ request, keys }] = accepted;
    const again = acceptTunnel(request, { write() {} }, secret, 'term');
    expect(again?.receiving).toHaveLength(32);
    expect(again?.receiving).not.toEqual(keys.receiving);
  });
});

describe("the senders' lease", () => {
  let nowMs = 0;
  const deskOf = (isFirst) => {
    const desk = new SenderDesk(isFirst, () => nowMs);
    return (nodeId, wish = 'take') => desk.grants({ nodeId, wish });
  };

  test('passes on when its holder falls silent or lets go', () => {
    const grants = deskOf(true);
    expect([grants('a'), grants('b'), grants('b', 'keep')]).toEqual([true, false, false]);
    nowMs += 4999;
    expect(grants('b')).toBe(false);
    nowMs += 1;
    expect([grants('b'), grants('a', 'keep')]).toEqual([true, false]);
    grants('a', 'release');
    expect(grants('a')).toBe(false);
    grants('b', 'release');
    expect(grants('a')).toBe(true);
  });

  test('of an earlier writer is honoured, or waited out', () => {
    const kept = deskOf(false);
    expect([kept('a'), kept('b', 'keep'), kept('a')]).toEqual([false, true, false]);
    const waited = deskOf(false);
    nowMs += 5000;
    expect(waited('a')).toBe(true);
  });
});
