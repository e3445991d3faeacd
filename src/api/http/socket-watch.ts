import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { networkOf } from '../../support/addresses.js';
import type { Capacity } from './capacity.js';

/** How much more of a body must come in each period of patience. */
const MIN_BYTES_PER_PERIOD = 8192;
/** The system takes an answer in large steps, so a slow reader shows progress less often than a slow writer. */
const PERIODS_FOR_AN_ANSWER = 3;
const SWEEPS_PER_PERIOD = 4;
const MAX_PIPELINED = 128;

interface Watch {
  /** The latest request. */
  request: IncomingMessage | undefined;
  pipelined: number;
  received: number;
  sent: number;
  sweepsReceiving: number;
  sweepsSending: number;
}

/** Admits a listener's connections and closes those that stall. One timer watches all, so a request sets none. */
export class SocketWatch {
  readonly #watches = new Map<Socket, Watch>();

  constructor(
    listener: Server,
    readonly capacity: Capacity,
  ) {
    listener.on('connection', (socket: Socket) => this.#admit(socket));
    listener.once('listening', () => {
      const timer = setInterval(() => this.#sweep(), capacity.patienceMs / SWEEPS_PER_PERIOD).unref();
      listener.once('close', () => clearInterval(timer));
    });
  }

  watch(request: IncomingMessage): void {
    const { socket } = request;
    const known = this.#watches.get(socket);
    if (known) {
      known.request = request;
      known.sweepsReceiving = 0;
    } else if (!socket.destroyed) {
      this.#watches.set(socket, { request, pipelined: 0, received: 0, sent: 0, sweepsReceiving: 0, sweepsSending: 0 });
      socket.once('close', () => this.#watches.delete(socket));
    }
  }

  /** A pipelined request begins once those before it are answered, and counts as a connection until then. */
  queue({ socket }: IncomingMessage, response: ServerResponse, begin: () => void): void {
    const watch = this.#watches.get(socket);
    if (!watch || ++watch.pipelined > MAX_PIPELINED) return void socket.destroy();
    const giveBack = this.#admit(socket);
    if (!giveBack) return;
    response.once('socket', () => {
      watch.pipelined--;
      giveBack();
      queueMicrotask(begin);
    });
  }

  /** Returns the way to give the place back before the socket closes. */
  #admit(socket: Socket): (() => void) | undefined {
    const { connections } = this.capacity;
    const holder = networkOf(socket.remoteAddress ?? '');
    if (socket.destroyed || !connections.take(holder, 1)) return void socket.destroy();
    const giveBack = (): void => {
      socket.off('close', giveBack);
      connections.giveBack(holder, 1);
    };
    socket.setMaxListeners(0).on('close', giveBack);
    return giveBack;
  }

  #sweep(): void {
    for (const [socket, watch] of this.#watches) {
      if (watch.request?.complete) watch.request = undefined;
      // While the body lies unread, it is this server that keeps the client waiting.
      const isAwaited = watch.request && watch.request.readableLength < watch.request.readableHighWaterMark;
      if (!isAwaited || socket.bytesRead - watch.received >= MIN_BYTES_PER_PERIOD) {
        watch.received = socket.bytesRead;
        watch.sweepsReceiving = 0;
      } else if (++watch.sweepsReceiving > SWEEPS_PER_PERIOD) socket.destroy();

      const sent = socket.writableLength === 0 ? -1 : socket.bytesWritten - socket.writableLength;
      if (sent < 0 || sent !== watch.sent) {
        watch.sent = sent;
        watch.sweepsSending = 0;
      } else if (++watch.sweepsSending >= SWEEPS_PER_PERIOD * PERIODS_FOR_AN_ANSWER) socket.destroy();
    }
  }
}
