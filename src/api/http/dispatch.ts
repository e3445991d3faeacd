import { invalidParam, MatrixError } from '../../matrix/errors.js';
import { ModuleRegistry } from '../modules/registry.js';
import { Reply, type Route } from '../modules/route.js';
import type { RouteMatch } from '../modules/routes.js';
import { serverVerifier } from './authenticate-server.js';
import { authenticateUser } from './authenticate-user.js';
import { BodyReader, checkForm } from './body.js';
import { QueryString } from './query.js';
import { RateLimiter } from './rate-limits.js';
import { type Exchange, HttpRequest } from './request.js';
import { RequestTiming } from './request-timing.js';
import { respond } from './respond.js';

/** Takes one request from its route to its answer. It never rejects. */
export async function dispatch(exchange: Exchange): Promise<void> {
  const { server, raw, response } = exchange;
  const url = raw.url ?? '/';
  const mark = url.indexOf('?');
  const path = mark < 0 ? url : url.slice(0, mark);
  const { observe } = server.service(RequestTiming);
  const startMs = observe ? performance.now() : 0;
  let match: RouteMatch | undefined;
  let leave: (() => void) | undefined;
  const reader = new BodyReader(server);
  try {
    if (raw.method === 'OPTIONS') return respond(exchange, new Reply(200, {}));
    match = findRoute(exchange, path);
    leave = match.mounted.enter();
    const request = new HttpRequest(exchange, match, new QueryString(mark < 0 ? '' : url.slice(mark + 1)));
    await respond(exchange, replyOf(await handle(request, match.mounted.route, reader)), request);
  } catch (error) {
    if (response.headersSent || response.destroyed) return void response.destroy();
    // Only the path is logged, since a query may hold a token.
    if (!(error instanceof MatrixError))
      server.logger.error({ err: error, method: raw.method, path }, 'A request failed');
    await respond(exchange, refusal(error));
  } finally {
    leave?.();
    reader.release();
    if (match) observe?.(match.mounted.route, response.statusCode, (performance.now() - startMs) / 1000);
  }
}

function findRoute({ server, raw }: Exchange, path: string): RouteMatch {
  const { routes } = server.service(ModuleRegistry);
  const match = routes.find(raw.method ?? 'GET', path);
  if (match) return match;
  try {
    decodeURIComponent(path);
  } catch {
    throw invalidParam('The path is not percent-encoded UTF-8');
  }
  throw new MatrixError(routes.knowsPath(path) ? 405 : 404, 'M_UNRECOGNIZED', 'Unrecognised request');
}

async function handle(request: HttpRequest, route: Route, reader: BodyReader): Promise<object> {
  const { server } = request;
  // Health and metrics must answer while the log is out of reach.
  const freshening = route.path.startsWith('/_engram/') || route.path === '/metrics' ? undefined : server.freshen();
  if (freshening) await freshening;

  if (route.auth !== 'server') {
    const user = route.auth === 'none' ? undefined : await authenticateUser(request, route);
    request.caller = user;
    if (route.rateLimit && !user?.appServiceId)
      server.service(RateLimiter).take(route.rateLimit, user?.userId ?? request.ip);
  }
  // A server's signature covers the body. Its key is found first, so that no body is held while that takes time.
  const verify = route.auth === 'server' ? await serverVerifier(request) : undefined;
  const body = await reader.readJson(request, route);
  if (verify) {
    const peer = await verify(body);
    request.caller = peer;
    if (route.rateLimit) server.service(RateLimiter).take(route.rateLimit, peer.origin);
  }
  if (body) request.body = body;
  if (route.body) checkForm(route.body, request.body);
  return route.handle(request);
}

const replyOf = (result: object): Reply => (result instanceof Reply ? result : new Reply(200, result));

function refusal(error: unknown): Reply {
  if (!(error instanceof MatrixError)) return new Reply(500, { errcode: 'M_UNKNOWN', error: 'Internal server error' });
  const waitMs = error.extra.retry_after_ms;
  return new Reply(
    error.status,
    error.toJSON(),
    typeof waitMs === 'number' ? { 'retry-after': String(Math.ceil(waitMs / 1000)) } : {},
  );
}
