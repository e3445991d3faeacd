import { readFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify';
import type { Homeserver } from '../../runtime/homeserver.js';
import type { Settings } from '../../settings/settings.js';
import { messageOf, OperatorError } from '../../support/operator-error.js';
import { capacity } from './capacity.js';
import { Connections } from './connections.js';
import { dispatch } from './dispatch.js';

const DRAIN_MS = 10_000;
const MAX_REQUEST_MS = 300_000;

function noCompiler(): never {
  throw new Error('Routes are declared by modules, not on Fastify');
}

export interface Listener {
  /** With the real port, if the configured one was 0. */
  readonly url: string;
  /** Takes no more connections, and waits a while for the requests in flight. */
  close(): Promise<void>;
}

export async function listen(
  server: Homeserver,
  { bind, tls, x_forwarded }: Settings['listeners'][number],
  onTunnel?: (request: IncomingMessage, socket: Duplex) => void,
): Promise<Listener> {
  const colon = bind.lastIndexOf(':');
  const host = bind.slice(0, colon);
  const { patienceMs } = server.use(capacity);
  let connections: Connections;
  // Modules own the routes and read the bodies, so Fastify hands over each request as it arrives.
  const take = ({ raw }: FastifyRequest, reply: FastifyReply): void => {
    reply.hijack();
    const exchange = { server, raw, response: reply.raw, forwarded: x_forwarded ?? false };
    const begin = (): void => {
      connections.watch(raw);
      void dispatch(exchange);
    };
    if (reply.raw.socket) begin();
    else connections.queue(raw, reply.raw, begin);
  };
  try {
    const app = Fastify({
      https: tls ? { cert: readFileSync(tls.cert), key: readFileSync(tls.key), handshakeTimeout: patienceMs } : null,
      requestTimeout: MAX_REQUEST_MS,
      // No Fastify route has a schema, and this keeps its compilers from being loaded.
      schemaController: { compilersFactory: { buildValidator: noCompiler, buildSerializer: noCompiler } },
      return503OnClosing: false,
      forceCloseConnections: 'idle',
      frameworkErrors: (_error, request, reply) =>
        take(request as unknown as FastifyRequest, reply as unknown as FastifyReply),
    });
    app.addHook('onRequest', (request, reply, _done) =>
      take(request as unknown as FastifyRequest, reply as unknown as FastifyReply),
    );
    if (onTunnel) app.server.on('connect', onTunnel);
    connections = new Connections(app.server, server.use(capacity));
    // Node.js reads the interval when the server begins to listen.
    Object.assign(app.server, { headersTimeout: patienceMs, connectionsCheckingInterval: patienceMs / 4 });
    await app.listen({ host: host.replace(/^\[|\]$/g, ''), port: Number(bind.slice(colon + 1)), backlog: 4096 });
    return {
      url: `${tls ? 'https' : 'http'}://${host}:${(app.server.address() as AddressInfo).port}`,
      async close() {
        const deadline = setTimeout(() => app.server.closeAllConnections(), DRAIN_MS);
        await app.close();
        clearTimeout(deadline);
      },
    };
  } catch (error) {
    throw new OperatorError(`Cannot listen on ${bind}: ${messageOf(error)}. Mend that, or change "listeners".`);
  }
}
