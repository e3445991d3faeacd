import type { IncomingMessage } from 'node:http';
import { errorCodes, type FastifyInstance, type FastifyReply } from 'fastify';
import { invalidParam, MatrixError, tooLarge } from '../../matrix/errors.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { Reply } from '../modules/route.js';
import { isServed, routedUrlOf } from './path-aliases.js';
import { respond } from './respond.js';

const METHODS = ['GET', 'POST', 'PUT', 'DELETE'];

const pathOf = ({ url = '/' }: IncomingMessage): string => url.split('?', 1)[0] as string;

/** Why a request found no route. */
export function noRouteFor(app: FastifyInstance, raw: IncomingMessage): MatrixError {
  const path = pathOf(raw);
  try {
    decodeURIComponent(path);
  } catch {
    return invalidParam('The path is not percent-encoded UTF-8');
  }
  // To the router, a part that is too long matches whatever takes a parameter there.
  const isKnown =
    !isServed(app, raw.method ?? 'GET', routedUrlOf(app, raw.method ?? 'GET', path)) &&
    METHODS.some((method) => isServed(app, method, routedUrlOf(app, method, path)));
  return new MatrixError(isKnown ? 405 : 404, 'M_UNRECOGNIZED', 'Unrecognised request');
}

function inProtocolTerms(error: unknown, { request }: FastifyReply): MatrixError | undefined {
  // Fastify would throw at any other status, and the request would stay in flight for ever.
  if (error instanceof MatrixError) return error.status >= 100 && error.status <= 599 ? error : undefined;
  if (error instanceof errorCodes.FST_ERR_CTP_BODY_TOO_LARGE)
    return tooLarge(`This request's body may have ${request.routeOptions.bodyLimit} bytes at most`);
  if (error instanceof errorCodes.FST_ERR_CTP_INVALID_MEDIA_TYPE)
    return new MatrixError(415, 'M_UNRECOGNIZED', 'The body must be a form, as application/x-www-form-urlencoded');
  return undefined;
}

/** Fastify's error handler. What is no error of the protocol is a fault of this server, and is logged. */
export function refuse(server: Homeserver, error: unknown, reply: FastifyReply): void {
  const { raw, call } = reply.request;
  if (call?.isAnswered || reply.raw.headersSent || reply.raw.destroyed) {
    reply.hijack().raw.destroy();
    call?.end();
    return;
  }
  const known = inProtocolTerms(error, reply);
  // Only the path is logged, since a query may hold a token.
  if (!known) server.logger.error({ err: error, method: raw.method, path: pathOf(raw) }, 'A request failed');
  const refusal = known ?? new MatrixError(500, 'M_UNKNOWN', 'Internal server error');
  // They were meant for the answer that failed.
  for (const name of Object.keys(reply.getHeaders())) reply.removeHeader(name);
  const waitMs = refusal.extra.retry_after_ms;
  const headers = typeof waitMs === 'number' ? { 'retry-after': String(Math.ceil(waitMs / 1000)) } : {};
  const answer = call?.route.explain?.(refusal, call) ?? new Reply(refusal.status, refusal.toJSON());
  respond(server, reply, new Reply(answer.status, answer.body, { ...headers, ...answer.headers }));
}
