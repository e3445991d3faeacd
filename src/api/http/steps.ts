// What Fastify runs for every route, in this order. The body is read and parsed after `admit`, and its form is checked
// before `handle`.
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Homeserver } from '../../services/context/homeserver.js';
import { FileReply, type MountedRoute, Reply } from '../modules/route.js';
import { serverVerifier } from './authenticate-server.js';
import { authenticateUser } from './authenticate-user.js';
import { RateLimiter } from './rate-limits.js';
import { callOf, HttpRequest } from './request.js';
import { respond, respondWithFile } from './respond.js';

/** Finds out who is calling, and whether they may, before any of the body is held. */
export async function admit(
  server: Homeserver,
  mounted: MountedRoute,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<void> {
  const { route } = mounted;
  // Another server signs the URL as it came.
  request.raw.url = request.originalUrl;
  const call = new HttpRequest(server, mounted, request, reply);
  request.call = call;

  // Health and metrics must answer while the log is out of reach.
  const freshening = route.path.startsWith('/_engram/') || route.path === '/metrics' ? undefined : server.freshen();
  if (freshening) await freshening;

  if (route.auth === 'server') {
    call.verifyServer = await serverVerifier(call);
    return;
  }
  const user = route.auth === 'none' ? undefined : await authenticateUser(call, route);
  call.caller = user;
  if (route.rateLimit && !user?.appServiceId)
    server.service(RateLimiter).take(route.rateLimit, user?.userId ?? call.ip);
}

/** A server's signature covers the body, so it is checked once that is parsed. */
export async function identifyServer(request: FastifyRequest): Promise<void> {
  const call = callOf(request);
  const peer = await call.verifyServer?.(call.hasBody ? call.body : undefined);
  if (!peer) throw new Error('The request was not admitted as one of a server');
  call.caller = peer;
  if (call.route.rateLimit) call.server.service(RateLimiter).take(call.route.rateLimit, peer.origin);
}

export function handle(request: FastifyRequest, reply: FastifyReply): void {
  // Fastify would answer in the handler's place if it were given a promise that ends before a stream does.
  void answer(callOf(request), reply);
}

async function answer(call: HttpRequest, reply: FastifyReply): Promise<void> {
  try {
    const result = await call.route.handle(call);
    if (result instanceof FileReply) respondWithFile(call, reply, result);
    else respond(call.server, reply, result instanceof Reply ? result : new Reply(200, result));
  } catch (error) {
    reply.send(error instanceof Error ? error : new Error(String(error)));
  }
}
