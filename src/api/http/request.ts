import type { IncomingMessage, ServerResponse } from 'node:http';
import type { JsonObject } from '../../matrix/json.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import type { Interruption } from '../../support/interruption.js';
import type { Query, RouteRequest, ServerCaller, UserCaller } from '../modules/route.js';
import type { RouteMatch } from '../modules/routes.js';

export interface Exchange {
  readonly server: Homeserver;
  readonly raw: IncomingMessage;
  readonly response: ServerResponse;
  /** Whether the listener is behind a proxy that sets `X-Forwarded-For`. */
  readonly forwarded: boolean;
}

export class HttpRequest implements RouteRequest {
  readonly server: Homeserver;
  readonly raw: IncomingMessage;
  readonly params: Record<string, string>;
  body: JsonObject = {};
  caller: UserCaller | ServerCaller | undefined;
  readonly #exchange: Exchange;
  readonly #unloading: AbortSignal;
  #signal: AbortSignal | undefined;
  #interruption: Interruption | undefined;

  constructor(
    exchange: Exchange,
    match: RouteMatch,
    readonly query: Query,
  ) {
    this.server = exchange.server;
    this.raw = exchange.raw;
    this.params = match.params;
    this.#exchange = exchange;
    this.#unloading = match.mounted.unloading;
  }

  get ip(): string {
    const hops = this.#exchange.forwarded ? String(this.raw.headers['x-forwarded-for'] ?? '') : '';
    return hops.slice(hops.lastIndexOf(',') + 1).trim() || (this.raw.socket.remoteAddress ?? '');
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
    const { response } = this.#exchange;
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
