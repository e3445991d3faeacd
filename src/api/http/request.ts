import { IncomingMessage, type ServerResponse } from 'node:http';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { JsonObject } from '../../matrix/json.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import type { Interruption } from '../../support/interruption.js';
import type { Cookies, MountedRoute, Query, Route, RouteRequest, ServerCaller, UserCaller } from '../modules/route.js';
import type { ServerVerifier } from './authenticate-server.js';
import { Capacity, holderOf } from './capacity.js';
import { forwardedAddress } from './forwarded-address.js';
import { RequestTiming } from './request-timing.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** Null or undefined for a request that found no route. */
    call: HttpRequest | null | undefined;
  }
}

export const callOf = ({ call }: FastifyRequest): HttpRequest => call as HttpRequest;

/** What a listener behind a reverse proxy makes of each request. */
export class ProxiedMessage extends IncomingMessage {}

/** One call of a route. It counts as in flight, and its body against its sender, until `end`. */
export class HttpRequest implements RouteRequest {
  readonly route: Route;
  readonly raw: IncomingMessage;
  readonly params: Record<string, string>;
  readonly query: Query;
  body: JsonObject = {};
  hasBody = false;
  caller: UserCaller | ServerCaller | undefined;
  verifyServer: ServerVerifier | undefined;
  /** Whether a stream has been handed to Fastify, after which nothing else can be sent. */
  isAnswered = false;
  isSendingFile = false;
  readonly #reply: FastifyReply;
  readonly #unloading: AbortSignal;
  readonly #startMs: number | undefined;
  #leave: (() => void) | undefined;
  #bodyHolder = '';
  #bodyBytes = 0;
  #signal: AbortSignal | undefined;
  #interruption: Interruption | undefined;

  constructor(
    readonly server: Homeserver,
    mounted: MountedRoute,
    request: FastifyRequest,
    reply: FastifyReply,
  ) {
    this.route = mounted.route;
    this.raw = request.raw;
    this.params = request.params as Record<string, string>;
    this.query = request.query as Query;
    this.#reply = reply;
    this.#unloading = mounted.unloading;
    this.#startMs = server.service(RequestTiming).observe && performance.now();
    this.#leave = mounted.enter();
  }

  get ip(): string {
    const forwarded = this.raw instanceof ProxiedMessage ? forwardedAddress(this.raw.headers) : undefined;
    return forwarded ?? this.raw.socket.remoteAddress ?? '';
  }

  get cookies(): Cookies {
    if (!this.route.page) throw new Error('Only a route with `page: true` has cookies');
    const reply = this.#reply;
    return {
      get: (name) => reply.request.cookies[name],
      set: (name, value, options) => void reply.setCookie(name, value, { httpOnly: true, path: '/', ...options }),
      clear: (name, options) => void reply.clearCookie(name, { path: '/', ...options }),
    };
  }

  /** Counts the body as this large from now on. False if there is no room for that. */
  holdBody(bytes: number): boolean {
    this.#bodyHolder ||= holderOf(this);
    if (!this.#leave || !this.server.service(Capacity).bodies.take(this.#bodyHolder, bytes - this.#bodyBytes))
      return false;
    this.#bodyBytes = bytes;
    return true;
  }

  end(): void {
    if (!this.#leave) return;
    this.#leave();
    this.#leave = undefined;
    if (this.#bodyBytes > 0) this.server.service(Capacity).bodies.giveBack(this.#bodyHolder, this.#bodyBytes);
    if (this.#startMs === undefined) return;
    const seconds = (performance.now() - this.#startMs) / 1000;
    this.server.service(RequestTiming).observe?.(this.route, this.#reply.statusCode, seconds);
  }

  // Both are made on demand, because few requests wait for anything.
  get signal(): AbortSignal {
    if (this.#signal) return this.#signal;
    const controller = new AbortController();
    this.#whenCutShort(() => controller.abort(GONE));
    this.#signal = controller.signal;
    return this.#signal;
  }

  get interruption(): Interruption {
    if (this.#interruption) return this.#interruption;
    const interruption = { happened: false, listener: undefined as Interruption['listener'] };
    this.#whenCutShort(() => {
      interruption.happened = true;
      interruption.listener?.();
    });
    this.#interruption = interruption;
    return interruption;
  }

  #whenCutShort(abort: () => void): void {
    const response: ServerResponse = this.#reply.raw;
    const causes = [this.#unloading, this.server.stopping];
    if (response.destroyed || causes.some(({ aborted }) => aborted)) {
      abort();
      return;
    }
    const watchers = causes.map(watchersOf);
    for (const set of watchers) set.add(abort);
    response.on('close', () => {
      for (const set of watchers) set.delete(abort);
      if (!response.writableFinished) abort();
    });
  }
}

const GONE = new Error('The request was cut short');
const watchersBySignal = new WeakMap<AbortSignal, Set<() => void>>();

/** A signal keeps its listeners in a list, which makes each of 10,000 waiting requests pay for all the others. */
function watchersOf(signal: AbortSignal): Set<() => void> {
  const known = watchersBySignal.get(signal);
  if (known) return known;
  const watchers = new Set<() => void>();
  watchersBySignal.set(signal, watchers);
  signal.addEventListener('abort', () => {
    for (const abort of watchers) abort();
  });
  return watchers;
}
