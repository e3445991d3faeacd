import type { IncomingMessage, ServerResponse } from 'node:http';
import Fastify, {
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  type FastifyServerOptions,
} from 'fastify';
import type { Homeserver } from '../../services/context/homeserver.js';
import type { MountedRoute, Route } from '../modules/route.js';
import { DEFAULT_MAX_BODY_BYTES, takeJson, takeStreams } from './body.js';
import { compileForm } from './body-form.js';
import { noSuchFile, takePages } from './pages.js';
import { routedUrlOf } from './path-aliases.js';
import { preflightFor } from './preflight.js';
import { QueryString } from './query.js';
import { noRouteFor, refuse } from './refusals.js';
import { respond } from './respond.js';
import { admit, handle, identifyServer } from './steps.js';

/** Takes over a request that has no route, if it may soon have one. */
type Postpone = (raw: IncomingMessage, response: ServerResponse) => boolean;

/** Each kind of route has a Fastify scope of its own, so a request pays only for the plugins that it needs. */
const KINDS = { json: takeJson, stream: takeStreams, page: takePages };

const kindOf = ({ page, streams }: Route): keyof typeof KINDS => (page ? 'page' : streams ? 'stream' : 'json');

/** With both given, Fastify loads neither Ajv nor its own serialiser. Its types know only Ajv's validators. */
const COMPILERS = {
  buildValidator: () => compileForm,
  buildSerializer() {
    throw new Error('Answers are written by the lossless serialiser, and have no schemas');
  },
} as unknown as NonNullable<NonNullable<FastifyServerOptions['schemaController']>['compilersFactory']>;

/** A Fastify instance with these routes. It never listens: the listeners hand it their requests. */
export async function buildApp(
  server: Homeserver,
  routes: readonly MountedRoute[],
  postpone: Postpone,
): Promise<FastifyInstance> {
  function unrouted(request: FastifyRequest, reply: FastifyReply): void {
    const { raw } = request;
    raw.url = request.originalUrl;
    // @fastify/static comes here for a file that is missing.
    if (request.call) refuse(server, noSuchFile(), reply);
    else if (raw.method === 'OPTIONS') respond(server, reply, preflightFor(request.originalUrl));
    else if (postpone(raw, reply.raw)) reply.hijack();
    else refuse(server, noRouteFor(app, raw), reply);
  }

  const app: FastifyInstance = Fastify({
    bodyLimit: DEFAULT_MAX_BODY_BYTES,
    exposeHeadRoutes: false,
    pluginTimeout: 0,
    routerOptions: {
      ignoreTrailingSlash: true,
      maxParamLength: 4096,
      querystringParser: (text) => new QueryString(text),
    },
    rewriteUrl: ({ method = 'GET', url = '/' }) => routedUrlOf(app, method, url),
    frameworkErrors: (_error, request, reply) => unrouted(request, reply),
    schemaController: { compilersFactory: COMPILERS },
  });
  app.decorateRequest('call', null).removeAllContentTypeParsers();
  app.setNotFoundHandler(unrouted);
  app.setErrorHandler((error, request, reply) =>
    request.is404 ? unrouted(request, reply) : refuse(server, error, reply),
  );

  for (const [kind, takeBodies] of Object.entries(KINDS)) {
    const ofKind = routes.filter(({ route }) => kindOf(route) === kind);
    if (ofKind.length === 0) continue;
    app.register(async (scope) => {
      await takeBodies(scope);
      for (const mounted of ofKind) mount(server, scope, mounted);
    });
  }
  await app.ready();
  return app;
}

function mount(server: Homeserver, scope: FastifyInstance, mounted: MountedRoute): void {
  const { method, path, body, maxBodyBytes, auth } = mounted.route;
  try {
    scope.route({
      method: method === 'GET' ? ['GET', 'HEAD'] : method,
      url: path,
      // Fastify takes no limit of 0.
      bodyLimit: maxBodyBytes === undefined ? undefined : Math.max(1, Math.floor(Math.min(maxBodyBytes, 2 ** 31))),
      schema: body && method !== 'GET' ? { body } : undefined,
      onRequest: (request, reply) => admit(server, mounted, request, reply),
      preValidation: auth === 'server' ? identifyServer : undefined,
      handler: handle,
    });
  } catch (error) {
    mounted.refuse(error);
  }
}
