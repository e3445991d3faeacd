import { invalidParam, MatrixError } from '../../matrix/errors.js';
import { moduleRegistry } from '../../modules/registry.js';
import { Reply } from '../../modules/route.js';
import type { RouteMatch } from '../../modules/routes.js';
import { authenticateServer } from './authenticate-server.js';
import { authenticateUser } from './authenticate-user.js';
import { checkForm, readJsonBody } from './body.js';
import { QueryString } from './query.js';
import { rateLimiter } from './rate-limits.js';
import { type Exchange, HttpRequest } from './request.js';
import { requestTiming } from './request-timing.js';
import { respond } from './respond.js';

/** Takes one request from its route to its answer. It never rejects. */
export async function dispatch(exchange: Exchange): Promise<void> {
  const { server, raw, response } = exchange;
  const url = raw.url ?? '/';
  const mark = url.indexOf('?');
  const path = mark < 0 ? url : url.slice(0, mark);
  const { observe } = server.use(requestTiming);
  const startMs = observe ? performance.now() : 0;
  let match: RouteMatch | undefined;
  let leave: (() => void) | undefined;
  try {
    if (raw.method === 'OPTIONS') return respond(exchange, new Reply(200, {}));
    match = findRoute(exchange, path);
    leave = match.mounted.enter();
    const result = await handle(exchange, match, mark < 0 ? '' : url.slice(mark + 1));
    await respond(exchange, result instanceof Reply ? result : new Reply(200, result));
  } catch (error) {
    if (response.headersSent || response.destroyed) return void response.destroy();
    // Only the path is logged, since a query may hold a token.
    if (!(error instanceof MatrixError))
      server.logger.error({ err: error, method: raw.method, path }, 'A request failed');
    await respond(exchange, refusal(error));
  } finally {
    leave?.();
    if (match) observe?.(match.mounted.route, response.statusCode, (performance.now() - startMs) / 1000);
  }
}

function findRoute({ server, raw }: Exchange, path: string): RouteMatch {
  const { routes } = server.use(moduleRegistry);
  const match = routes.find(raw.method ?? 'GET', path);
  if (match) return match;
  try {
    decodeURIComponent(path);
  } catch {
    throw invalidParam('The path is not percent-encoded UTF-8');
  }
  throw new MatrixError(routes.knowsPath(path) ? 405 : 404, 'M_UNRECOGNIZED', 'Unrecognised request');
}

async function handle(exchange: Exchange, match: RouteMatch, queryText: string): Promise<object> {
  const { server, raw } = exchange;
  const { route } = match.mounted;
  const request = new HttpRequest(exchange, match, new QueryString(queryText));
  // Health and metrics must answer while the log is out of reach.
  const freshening = route.path.startsWith('/_engram/') || route.path === '/metrics' ? undefined : server.freshen();
  if (freshening) await freshening;

  if (route.auth !== 'server') {
    const user = route.auth === 'none' ? undefined : await authenticateUser(request, route);
    request.caller = user;
    if (route.rateLimit && !user?.appServiceId)
      server.use(rateLimiter).take(route.rateLimit, user?.userId ?? request.ip);
  }
  const body = await readJsonBody(raw, route);
  // A server's signature covers the body, so it is checked later than a token.
  if (route.auth === 'server') {
    const peer = await authenticateServer(request, body);
    request.caller = peer;
    if (route.rateLimit) server.use(rateLimiter).take(route.rateLimit, peer.origin);
  }
  if (body) request.body = body;
  if (route.body) checkForm(route.body, request.body);
  return route.handle(request);
}

function refusal(error: unknown): Reply {
  if (!(error instanceof MatrixError)) return new Reply(500, { errcode: 'M_UNKNOWN', error: 'Internal server error' });
  const waitMs = error.extra.retry_after_ms;
  return new Reply(
    error.status,
    error.toJSON(),
    typeof waitMs === 'number' ? { 'retry-after': String(Math.ceil(waitMs / 1000)) } : {},
  );
}
