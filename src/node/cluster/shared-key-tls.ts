// TLS 1.3 with a shared key in place of certificates. Its key exchange is ephemeral, so a recording stays unreadable to
// someone who gets the signing key later.
import type { Duplex } from 'node:stream';
import { connect, createServer, type TLSSocket } from 'node:tls';

const HANDSHAKE_MS = 3000;
const IDENTITY = 'engram';
/** OpenSSL takes a key from a callback for these suites alone. */
const OPTIONS = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256' } as const;

function handshake(
  socket: Duplex,
  begin: (done: (secured: TLSSocket) => void, fail: (error: Error) => void) => void,
): Promise<TLSSocket> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => {
      clearTimeout(timer);
      socket.destroy();
      reject(error);
    };
    const timer = setTimeout(() => fail(new Error('Its TLS handshake took too long')), HANDSHAKE_MS);
    socket.on('error', fail);
    begin((secured) => {
      clearTimeout(timer);
      resolve(secured);
    }, fail);
  });
}

export const secureAsServer = (socket: Duplex, key: Buffer): Promise<TLSSocket> =>
  handshake(socket, (done, fail) =>
    createServer({ ...OPTIONS, pskCallback: () => key }, done)
      .on('tlsClientError', fail)
      .emit('connection', socket),
  );

export const secureAsClient = (socket: Duplex, key: Buffer): Promise<TLSSocket> =>
  handshake(socket, (done, fail) => {
    const secured: TLSSocket = connect({
      ...OPTIONS,
      socket,
      pskCallback: () => ({ psk: key, identity: IDENTITY }),
      // Whoever shows a certificate has not used the key.
      rejectUnauthorized: false,
    });
    secured.on('error', fail).once('secureConnect', () => {
      if (secured.getPeerX509Certificate()) fail(new Error('It did not show that it has the signing key'));
      else done(secured);
    });
  });
