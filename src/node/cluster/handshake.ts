// A link begins as an HTTP CONNECT, which reverse proxies do not pass on. Each side brings a nonce, and the key for
// TLS comes from both and from the signing key.

import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import type { Duplex } from 'node:stream';
import type { WriterAnnounced } from '../../log/generated/types.js';
import { NEWER_TERMS } from '../../log/vocabulary.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { PLAIN } from './frames.js';
import type { Tunnel } from './link.js';
import { SealedFrames } from './sealed-frames.js';
import { secureAsClient, secureAsServer } from './shared-key-tls.js';

const TARGET = 'engram-link:2';
const FIRST_RELEASE_TARGET = 'engram-link:1';
/** Begins the term ID of a writer that has TLS. It is read from the log, so nobody on the way can take it off. */
const TLS_MARK = 'tls-';
const DIAL_TIMEOUT_MS = 3000;

export const linkSecretOf = ({ signingKey, views }: Homeserver): Buffer =>
  signingKey.deriveSecret(`link ${views.options.origin.logId}`);

export const termIdOf = (term: string): string => TLS_MARK + term;

/** The engine's term. A writer of the first release does not tell it. */
export const termIn = (termId: string): string | undefined =>
  termId.startsWith(TLS_MARK) ? termId.slice(TLS_MARK.length) : undefined;

const derive = (secret: Buffer, ...parts: string[]): Buffer =>
  createHmac('sha256', secret).update(JSON.stringify(parts)).digest();

const newNonce = (): string => randomBytes(16).toString('hex');

export function refuseTunnel(socket: Duplex, status: string): undefined {
  socket.on('error', () => {}).end(`HTTP/1.1 ${status}\r\nconnection: close\r\n\r\n`, () => socket.destroy());
}

/** The writer's side. `termId` is undefined on a node that takes no links just now. */
export async function acceptTunnel(
  { url, headers }: IncomingMessage,
  socket: Duplex,
  secret: Buffer,
  termId: string | undefined,
): Promise<Tunnel | undefined> {
  if (url !== TARGET && url !== FIRST_RELEASE_TARGET) return refuseTunnel(socket, '405 Method Not Allowed');
  const [term, theirs] = [String(headers['engram-term']), String(headers['engram-nonce'])];
  const proof = Buffer.from(String(headers['engram-proof']), 'hex');
  const expected = derive(secret, 'proof', term, theirs);
  if (proof.length !== expected.length || !timingSafeEqual(proof, expected))
    return refuseTunnel(socket, '403 Forbidden');
  if (term !== termId) return refuseTunnel(socket, '503 Service Unavailable');
  const ours = newNonce();
  socket.write(`HTTP/1.1 200 OK\r\nengram-nonce: ${ours}\r\n\r\n`);
  const key = (purpose: string): Buffer => derive(secret, purpose, term, theirs, ours);
  if (url === FIRST_RELEASE_TARGET) return { socket, framing: new SealedFrames(key('down'), key('up')) };
  const secured = await secureAsServer(socket, key('tls')).catch(() => undefined);
  return secured && { socket: secured, framing: PLAIN };
}

export function dialTunnel({ address, termId }: WriterAnnounced, secret: Buffer, signal: AbortSignal): Promise<Tunnel> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const hasTls = termIn(termId) !== undefined;
    const ours = newNonce();
    const proof = derive(secret, 'proof', termId, ours).toString('hex');
    const request = (address.startsWith('https:') ? httpsRequest : httpRequest)(address, {
      method: 'CONNECT',
      path: hasTls ? TARGET : FIRST_RELEASE_TARGET,
      headers: {
        'engram-term': termId,
        'engram-nonce': ours,
        'engram-proof': proof,
        'engram-terms': NEWER_TERMS.length,
      },
      agent: false,
      // The certificate is for the server's public name. The link's own keys tell who is at the other end.
      rejectUnauthorized: false,
    });
    const giveUp = (): void => void request.destroy(new Error('It did not answer in time'));
    const timer = setTimeout(giveUp, DIAL_TIMEOUT_MS);
    const settle = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', giveUp);
    };
    signal.addEventListener('abort', giveUp);
    request.on('error', (error) => {
      settle();
      reject(error);
    });
    request.on('connect', ({ statusCode, headers }, socket, head) => {
      settle();
      if (statusCode !== 200) {
        socket.destroy();
        const reason = statusCode === 403 ? 'It has another signing.key than this node' : `It answered ${statusCode}`;
        return reject(new Error(reason));
      }
      if (head.length > 0) socket.unshift(head);
      const theirs = String(headers['engram-nonce']);
      const key = (purpose: string): Buffer => derive(secret, purpose, termId, ours, theirs);
      socket.setNoDelay(true);
      if (!hasTls) return resolve({ socket, framing: new SealedFrames(key('up'), key('down')) });
      secureAsClient(socket, key('tls')).then((secured) => resolve({ socket: secured, framing: PLAIN }), reject);
    });
    request.end();
  });
}
