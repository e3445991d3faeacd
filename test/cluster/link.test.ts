import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect, createServer as createTcpServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { FrameReader, frameOf, PLAIN } from '../../src/node/cluster/frames.js';
import { acceptTunnel, dialTunnel, termIdOf } from '../../src/node/cluster/handshake.js';
import { NodeLink } from '../../src/node/cluster/link.js';
import { SealedFrames } from '../../src/node/cluster/sealed-frames.js';
import { SenderDesk } from '../../src/node/cluster/sender-lease.js';
import { secureAsServer } from '../../src/node/cluster/shared-key-tls.js';
import { never } from '../log/commits.js';
import { authority } from '../support/certificates.js';
import { atEnd } from '../support/scratch.js';

describe('sealed frames', () => {
  const key = randomBytes(32);
  const seal = (...texts) => {
    const sealer = new SealedFrames(key, key);
    return texts.map((text) => frameOf(Buffer.from(text), sealer));
  };
  const open = (...frames) => [...new FrameReader(new SealedFrames(key, key)).read(Buffer.concat(frames))].map(String);

  test('arrive whole wherever the bytes are cut', () => {
    fc.assert(
      fc.property(fc.array(fc.string({ maxLength: 300 })), fc.integer({ min: 1, max: 400 }), (texts, size) => {
        const bytes = Buffer.concat(seal('first', ...texts));
        const opener = new FrameReader(new SealedFrames(key, key));
        const opened: string[] = [];
        for (let at = 0; at < bytes.length; at += size)
          opened.push(...[...opener.read(bytes.subarray(at, at + size))].map(String));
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
  const handlers = { answer: (question) => question, notice() {}, onError() {} };

  async function listening(onConnect, tls?) {
    const sockets = [];
    const server = (tls ? createSecureServer(tls) : createServer()).on('connect', (request, socket) => {
      sockets.push(socket);
      onConnect(request, socket);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    atEnd(() => {
      for (const socket of sockets) socket.destroy();
      server.close();
    });
    return `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`;
  }

  async function writer(termId, tls?) {
    const accepted = [];
    const address = await listening(async (request, socket) => {
      const tunnel = await acceptTunnel(request, socket, secret, termId);
      if (tunnel) accepted.push({ request, tunnel, link: new NodeLink(tunnel, handlers) });
    }, tls);
    return { accepted, address };
  }

  const certificate = () => {
    const { cert, key } = authority.issueFiles();
    return { cert: readFileSync(cert), key: readFileSync(key) };
  };

  test.each([
    ['of the first release', 'term', false],
    ['with TLS', termIdOf('term'), false],
    ['with TLS, on a listener with TLS', termIdOf('term'), true],
  ])('%s needs the secret and the present term', async (_, termId, isSecure) => {
    const { address } = await writer(termId, isSecure && certificate());
    await expect(dialTunnel({ address, termId }, randomBytes(32), never)).rejects.toThrow('another signing.key');
    await expect(dialTunnel({ address, termId: `${termId}s` }, secret, never)).rejects.toThrow('503');
    const link = new NodeLink(await dialTunnel({ address, termId }, secret, never), handlers);
    expect(await link.ask({ echo: 1 })).toEqual({ echo: 1 });
    await expect(link.ask({ half: '\ud83d' })).rejects.toMatchObject({ status: 400 });
    expect(await link.ask('x'.repeat(1_000_000))).toHaveLength(1_000_000);
    link.close();
  });

  test('has TLS 1.3 with an ephemeral key exchange', async () => {
    const termId = termIdOf('term');
    const { port } = new URL((await writer(termId)).address);
    const answers = [];
    const tap = createTcpServer((near) => {
      const far = connect(Number(port), '127.0.0.1').on('data', (bytes) => answers.push(bytes));
      for (const end of [near, far]) end.on('error', () => {});
      near.pipe(far).pipe(near);
    });
    await once(tap.listen(0, '127.0.0.1'), 'listening');
    atEnd(() => tap.close());
    const address = `http://127.0.0.1:${tap.address().port}`;
    const { socket, framing } = await dialTunnel({ address, termId }, secret, never);
    expect([socket.getProtocol(), framing]).toEqual(['TLSv1.3', PLAIN]);
    socket.destroy();

    // From the wire, since Node does not report every kind of key exchange. RFC 8446, section 4.1.3, has the layout.
    const wire = Buffer.concat(answers);
    const hello = wire.subarray(wire.indexOf('\r\n\r\n') + 4);
    const extensions = [];
    for (let at = 49 + hello[43]; at < 5 + hello.readUInt16BE(3); at += 4 + hello.readUInt16BE(at + 2))
      extensions.push(hello.readUInt16BE(at));
    const KEY_SHARE = 51;
    expect(extensions).toContain(KEY_SHARE);
  });

  test.each(['another key', 'a certificate'])('is not completed by a listener with %s', async (what) => {
    const address = await listening((_, socket) => {
      socket.write('HTTP/1.1 200 OK\r\nengram-nonce: 00\r\n\r\n');
      if (what === 'another key') secureAsServer(socket, randomBytes(32)).catch(() => {});
      else createTlsServer(certificate()).emit('connection', socket);
    });
    await expect(dialTunnel({ address, termId: termIdOf('term') }, secret, never)).rejects.toThrow();
  });

  test('of the first release gives other keys when the same request comes again', async () => {
    const { address, accepted } = await writer('term');
    await dialTunnel({ address, termId: 'term' }, secret, never);
    const [{ request, tunnel }] = accepted;
    const { framing } = await acceptTunnel(request, { write() {} }, secret, 'term');
    expect(framing.receivingKey).toHaveLength(32);
    expect(framing.receivingKey).not.toEqual(tunnel.framing.receivingKey);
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
