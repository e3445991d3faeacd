import { lookup } from 'node:dns/promises';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { TestServer } from '../support/server.js';

test("what is not HTTP, or has endless headers, is refused in the protocol's form", async () => {
  const server = await TestServer.start();
  const answerTo = async (request) => {
    const socket = connect(Number(new URL(server.url).port), '127.0.0.1');
    socket.write(request);
    const [head, body] = (await text(socket)).split('\r\n\r\n');
    return `${head.split(' ')[1]} ${JSON.parse(body).errcode}`;
  };
  expect(await answerTo('\x01 nonsense\r\n\r\n')).toBe('400 M_UNRECOGNIZED');
  expect(await answerTo(`GET / HTTP/1.1\r\nx: ${'x'.repeat(20_000)}\r\n\r\n`)).toBe('431 M_TOO_LARGE');
});

test('a listener on localhost answers on its IPv4 address, whichever address comes first', async () => {
  const server = await TestServer.start({ listeners: [{ bind: 'localhost:0' }] });
  const { address } = await lookup('localhost', { family: 4 });
  const answer = await fetch(`http://${address}:${new URL(server.node.urls[0]).port}/_engram/health`);
  expect(answer.status).toBe(200);
});
