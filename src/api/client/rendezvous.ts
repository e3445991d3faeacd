import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { closeRendezvous, openRendezvous, readRendezvous, writeRendezvous } from '../../ingest/deciders/rendezvous.js';
import type { Rendezvous } from '../../ingest/rendezvous-sessions.js';
import { invalidParam, MatrixError, missingParam, tooLarge } from '../../matrix/errors.js';
import { baseUrlOf } from '../http/base-url.js';
import { RENDEZVOUS_PATH } from '../http/preflight.js';
import { defineModule } from '../modules/module.js';
import { Reply } from '../modules/route.js';

const MAX_MESSAGE_BYTES = 4096;
const SESSION_PATH = `${RENDEZVOUS_PATH}/:id` as const;
const CONFLICT = {
  errcode: 'M_UNKNOWN',
  error: 'The other device has written since',
  'org.matrix.msc4108.errcode': 'M_CONCURRENT_WRITE',
};

/** With no charset, because clients compare the header whole. A stranger wrote the text, so no browser may run it. */
const TEXT = { 'content-type': 'text/plain', 'x-content-type-options': 'nosniff' };

const tagged = (etag: string): OutgoingHttpHeaders => ({ etag, 'access-control-expose-headers': 'ETag' });

const headersOf = ({ etag, modifiedMs, expiresMs }: Rendezvous): OutgoingHttpHeaders => ({
  ...tagged(etag),
  expires: new Date(expiresMs).toUTCString(),
  'last-modified': new Date(modifiedMs).toUTCString(),
  'cache-control': 'no-store, no-transform',
  pragma: 'no-cache',
});

/** A proxy that compresses an answer makes its tag weak, and the message is the same all the same. */
const etagsIn = (header = ''): string[] => header.match(/"\w{1,64}"/g) ?? [];

/** In base64. */
async function messageOf(raw: IncomingMessage): Promise<string> {
  const { 'content-type': type, 'content-length': length } = raw.headers;
  if (type === undefined) throw missingParam('The header Content-Type is missing');
  if (!/^text\/plain\s*(;|$)/i.test(type)) throw invalidParam('Content-Type must be text/plain');
  if (length === undefined) throw missingParam('The header Content-Length is missing');
  if (Number(length) > MAX_MESSAGE_BYTES) throw tooLarge(`A message may have ${MAX_MESSAGE_BYTES} bytes at most`);
  const parts = await raw.toArray().catch(() => Promise.reject(invalidParam('The request ended before its body did')));
  return Buffer.concat(parts).toString('base64');
}

/** Where two devices meet when one signs the other in by QR code (MSC4108). */
export default defineModule(({ server, route }) => {
  if (!server.settings.oauth) return;

  route({
    method: 'POST',
    path: RENDEZVOUS_PATH,
    auth: 'none',
    rateLimit: 'registration',
    streams: true,
    async handle(request) {
      const session = await server.submit(openRendezvous, { data: await messageOf(request.raw) });
      return new Reply(201, { url: `${baseUrlOf(request)}${RENDEZVOUS_PATH}/${session.id}` }, headersOf(session));
    },
  });

  const ofSession = { path: SESSION_PATH, auth: 'none', rateLimit: 'general' } as const;
  route({
    ...ofSession,
    method: 'GET',
    async handle({ params: { id }, raw }) {
      const known = etagsIn(raw.headers['if-none-match']);
      try {
        const session = await server.submit(readRendezvous, { id });
        if (known.includes(session.etag)) return new Reply(304, '', headersOf(session));
        return new Reply(200, Buffer.from(session.data, 'base64'), { ...headersOf(session), ...TEXT });
      } catch (error) {
        // After an answer with no tag, matrix-js-sdk forgets its own, and takes its last message for the reply.
        if (!(error instanceof MatrixError) || error.status !== 503 || !known[0]) throw error;
        return new Reply(503, error.toJSON(), tagged(known[0]));
      }
    },
  });

  route({
    ...ofSession,
    method: 'PUT',
    streams: true,
    async handle({ params: { id }, raw }) {
      const match = raw.headers['if-match'];
      if (match === undefined) throw missingParam('The header If-Match is missing');
      const input = { id, data: await messageOf(raw), etags: etagsIn(match) };
      const { written, session } = await server.submit(writeRendezvous, input);
      const headers = headersOf(session);
      return written ? new Reply(202, '', { ...headers, ...TEXT }) : new Reply(412, CONFLICT, headers);
    },
  });

  route({
    ...ofSession,
    method: 'DELETE',
    async handle({ params: { id } }) {
      await server.submit(closeRendezvous, { id });
      return new Reply(204, '');
    },
  });
});
