import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, IncomingMessage, type Server, type ServerResponse, STATUS_CODES } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Settings } from '../../config/settings.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { errorCode, messageOf, OperatorError } from '../../support/operator-error.js';
import { Turnstile } from '../../support/turnstile.js';
import { Capacity } from './capacity.js';
import { ProxiedMessage } from './request.js';
import { Router } from './router.js';
import { SocketWatch } from './socket-watch.js';

const DRAIN_MS = 10_000;
const REQUESTS_PER_TURN = 32;
const MAX_REQUEST_MS = 300_000;
/** Longer than the minute for which proxies keep an idle connection, so that they close it first. */
const KEEP_ALIVE_MS = 72_000;

type ListenerSettings = Settings['listeners'][number];
type OnTunnel = (request: IncomingMessage, socket: Duplex) => void;

export interface Listener {
  /** With the real port, if the configured one was 0. */
  readonly url: string;
  /** Takes no more connections, and waits a while for the requests in flight. */
  close(): Promise<void>;
}

function refuseUnparsed(error: Error, socket: Duplex): void {
  const code = errorCode(error);
  const [status, errcode, reason] =
    code === 'ERR_HTTP_REQUEST_TIMEOUT'
      ? [408, 'M_UNKNOWN', 'The request took too long to arrive']
      : code === 'HPE_HEADER_OVERFLOW'
        ? [431, 'M_TOO_LARGE', "The request's headers are too long"]
        : [400, 'M_UNRECOGNIZED', 'That is not valid HTTP'];
  const body = JSON.stringify({ errcode, error: reason });
  const headers = `content-type: application/json\r\ncontent-length: ${body.length}\r\nconnection: close`;
  if (socket.writable) socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headers}\r\n\r\n${body}`);
  socket.destroy();
}

async function httpServer(server: Homeserver, { tls, x_forwarded }: ListenerSettings): Promise<Server> {
  const { patienceMs } = server.service(Capacity);
  const options = {
    IncomingMessage: x_forwarded ? ProxiedMessage : IncomingMessage,
    requestTimeout: MAX_REQUEST_MS,
    keepAliveTimeout: KEEP_ALIVE_MS,
    headersTimeout: patienceMs,
    connectionsCheckingInterval: Math.ceil(patienceMs / 4),
  };
  const http = tls
    ? (await import('node:https')).createServer({
        ...options,
        cert: readFileSync(tls.cert),
        key: readFileSync(tls.key),
        handshakeTimeout: patienceMs,
      })
    : createServer(options);
  const sockets = new SocketWatch(http, server.service(Capacity));
  const router = server.service(Router);
  const turnstile = new Turnstile(REQUESTS_PER_TURN);
  const begin = (raw: IncomingMessage, response: ServerResponse): void => {
    sockets.watch(raw);
    turnstile.pass(() => router.handle(raw, response));
  };
  http.on('request', (raw: IncomingMessage, response: ServerResponse) => {
    if (response.socket) begin(raw, response);
    else sockets.queue(raw, response, () => begin(raw, response));
  });
  return http.on('clientError', refuseUnparsed);
}

async function drain(http: Server): Promise<void> {
  const deadline = setTimeout(() => http.closeAllConnections(), DRAIN_MS);
  await new Promise((resolve) => http.close(resolve));
  clearTimeout(deadline);
}

export async function listen(server: Homeserver, settings: ListenerSettings, onTunnel?: OnTunnel): Promise<Listener> {
  const { bind, tls } = settings;
  const colon = bind.lastIndexOf(':');
  const host = bind.slice(0, colon);
  const listening: Server[] = [];
  const listenOn = async (address: string, port: number): Promise<AddressInfo> => {
    const http = await httpServer(server, settings);
    if (onTunnel) http.on('connect', onTunnel);
    await once(http.listen({ host: address, port, backlog: 4096 }), 'listening');
    listening.push(http);
    return http.address() as AddressInfo;
  };
  try {
    const bound = await listenOn(host.replace(/^\[|\]$/g, ''), Number(bind.slice(colon + 1)));
    // Clients differ in which address they take `localhost` for. The system may lack one of them.
    for (const { address } of host === 'localhost' ? await lookup(host, { all: true }).catch(() => []) : []) {
      if (address !== bound.address) await listenOn(address, bound.port).catch(() => {});
    }
    return {
      url: `${tls ? 'https' : 'http'}://${host}:${bound.port}`,
      close: async () => void (await Promise.all(listening.map(drain))),
    };
  } catch (error) {
    throw new OperatorError(`Cannot listen on ${bind}: ${messageOf(error)}. Mend that, or change "listeners".`);
  }
}
