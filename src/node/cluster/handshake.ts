// A link begins as an HTTP CONNECT, which reverse proxies do not pass on. Each side brings a nonce, and the keys come
// from both and from the signing key, so nothing that was recorded from one connection opens on another.

import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { WriterAnnounced } from '../../log/generated/types.js';
import { NEWER_TERMS } from '../../log/vocabulary.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import type { LinkKeys } from './link.js';

const TARGET = 'engram-link:1';
const DIAL_TIMEOUT_MS = 3000;

export const linkSecretOf = ({ signingKey, views }: Homeserver): Buffer =>
  signingKey.deriveSecret(`link ${views.options.origin.logId}`);

const derive = (secret: Buffer, ...parts: string[]): Buffer =>
  createHmac('sha256', secret).update(JSON.stringify(parts)).digest();

const newNonce = (): string => randomBytes(16).toString('hex');

export function refuseTunnel(socket: Duplex, status: string): undefined {
  socket.on('error', () => {}).end(`HTTP/1.1 ${status}\r\nconnection: close\r\n\r\n`, () => socket.destroy());
}

/** The writer's side. `termId` is undefined on a node that takes no links just now. */
export function acceptTunnel(
  { url, headers }: IncomingMessage,
  socket: Duplex,
  secret: Buffer,
  termId: string | undefined,
): LinkKeys | undefined {
  if (url !== TARGET) return refuseTunnel(socket, '405 Method Not Allowed');
  const [term, theirs] = [String(headers['engram-term']), String(headers['engram-nonce'])];
  const proof = Buffer.from(String(headers['engram-proof']), 'hex');
  const expected = derive(secret, 'proof', term, theirs);
  if (proof.length !== expected.length || !timingSafeEqual(proof, expected))
    return refuseTunnel(socket, '403 Forbidden');
  if (term !== termId) return refuseTunnel(socket, '503 Service Unavailable');
  const ours = newNonce();
  socket.write(`HTTP/1.1 200 OK\r\nengram-nonce: ${ours}\r\n\r\n`);
  return { sending: derive(secret, 'down', term, theirs, ours), receiving: derive(secret, 'up', term, theirs, ours) };
}

export function dialTunnel(
  { address, termId }: WriterAnnounced,
  secret: Buffer,
  signal: AbortSignal,
): Promise<{ socket: Socket; keys: LinkKeys }> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const ours = newNonce();
    const proof = derive(secret, 'proof', termId, ours).toString('hex');
    const request = (address.startsWith('https:') ? httpsRequest : httpRequest)(address, {
      method: 'CONNECT',
      path: TARGET,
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
      const [sending, receiving] = [
        derive(secret, 'up', termId, ours, theirs),
        derive(secret, 'down', termId, ours, theirs),
      ];
      resolve({ socket: socket.setNoDelay(true), keys: { sending, receiving } });
    });
    request.end();
  });
}
