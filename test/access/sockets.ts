import { once } from 'node:events';
import { connect } from 'node:net';
import { atEnd } from '../support/scratch.js';

/** A bare connection to a test's own server, from a loopback address. `received` is all that it has read. */
export async function openSocket(url, { from = '127.0.0.1', reads = true } = {}) {
  const socket = connect({ host: '127.0.0.1', port: Number(new URL(url).port), localAddress: from });
  const opened = Object.assign(socket, { received: '' }).on('error', () => {});
  if (reads) {
    opened.on('data', (bytes) => {
      opened.received += bytes;
    });
  }
  atEnd(() => socket.destroy());
  await once(socket, 'connect');
  return opened;
}

export const headOf = (method, path, token = '', length = 0) =>
  `${method} /_matrix/client${path} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer ${token}\r\ncontent-length: ${length}\r\n\r\n`;
