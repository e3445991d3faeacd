import { own } from '../../matrix/json.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { messageOf } from '../../support/operator-error.js';
import { TIMED_OUT, within } from '../../support/within.js';
import type { Router } from '../http/router.js';
import type { HookOwner, Hooks } from './hooks.js';
import type { Functions, ModuleScope } from './module.js';
import type { Route } from './route.js';

export interface Facilities {
  readonly server: Homeserver;
  readonly router: Router;
  readonly hooks: Hooks;
  readonly link: ModuleScope['link'];
}

/** One loading of a module: what it has registered, and the work of its that is in flight. */
export class LoadedModule implements HookOwner {
  readonly counts = { routes: 0, hooks: 0, timers: 0 };
  provided: Functions = {};
  inFlight = 0;
  alarms = 0;
  lastAlarm: string | undefined;
  /** Why Fastify did not take one of its routes. */
  refusal: unknown;
  readonly #unloading = new AbortController();
  readonly #releases = new Set<() => void>();
  readonly #cleanUps: (() => unknown)[] = [];
  #onIdle: (() => void) | undefined;

  constructor(
    readonly name: string,
    readonly facilities: Facilities,
  ) {}

  get isLoaded(): boolean {
    return !this.#unloading.signal.aborted;
  }

  scope(): ModuleScope {
    const { server, router, hooks, link } = this.facilities;
    const { signal } = this.#unloading;
    const enter = (): (() => void) => this.#enter();
    const refuse = (cause: unknown): void => {
      this.refusal = cause;
      this.alarm(`A route is not served: ${messageOf(cause)}`);
    };
    return {
      server,
      signal,
      link,
      settings: own(server.settings.modules.settings, this.name) ?? {},
      route: (route) =>
        void this.#hold('routes', () =>
          router.add({ route: route as unknown as Route, unloading: signal, enter, refuse }),
        ),
      beforeEvent: (hook, options) =>
        void this.#hold('hooks', () => hooks.addVeto(this, hook, options?.onFailure === 'refuse')),
      afterEvent: (observer) => void this.#hold('hooks', () => hooks.addObserver(this, observer)),
      every: (intervalMs, work) => this.#schedule(intervalMs, work, true),
      after: (delayMs, work) => this.#schedule(delayMs, work, false),
      onUnload: (cleanUp) => void this.#cleanUps.push(cleanUp),
      provide: (functions) => {
        this.provided = { ...this.provided, ...functions };
      },
    };
  }

  async run<T>(work: () => T): Promise<Awaited<T>> {
    const leave = this.#enter();
    try {
      return await work();
    } finally {
      leave();
    }
  }

  alarm(message: string, err?: unknown): void {
    this.alarms++;
    // A fault that every event meets would otherwise fill the disk.
    if (message !== this.lastAlarm) this.facilities.server.logger.error({ module: this.name, err }, message);
    this.lastAlarm = message;
  }

  /** Releases all that is registered at once, then waits for what is in flight. Raises an alarm if that sticks. */
  async unload(): Promise<void> {
    for (const release of this.#releases) release();
    this.#unloading.abort();
    const timeoutMs = this.facilities.server.settings.modules.unload_timeout_ms;
    await this.#drain(timeoutMs, 'requests, hooks or calls are still running');
    for (const cleanUp of this.#cleanUps.splice(0).reverse()) {
      this.run(cleanUp).catch((error: unknown) => this.alarm(`Cleaning up failed: ${messageOf(error)}`, error));
    }
    if (!this.lastAlarm?.startsWith('Stuck')) await this.#drain(timeoutMs, 'clean-ups have not finished');
  }

  async #drain(timeoutMs: number, what: string): Promise<void> {
    if (this.inFlight === 0) return;
    const idle = new Promise<void>((resolve) => {
      this.#onIdle = resolve;
    });
    if ((await within(timeoutMs, idle)) === TIMED_OUT) this.alarm(`Stuck while unloading: ${this.inFlight} ${what}`);
  }

  #enter(): () => void {
    this.inFlight++;
    return this.#leave;
  }

  readonly #leave = (): void => {
    if (--this.inFlight === 0) this.#onIdle?.();
  };

  #hold(kind: keyof LoadedModule['counts'], register: () => () => void): () => void {
    if (!this.isLoaded) throw new Error(`The module ${this.name} is unloaded, and can register nothing more`);
    const unregister = register();
    const release = (): void => {
      if (!this.#releases.delete(release)) return;
      this.counts[kind]--;
      unregister();
    };
    this.counts[kind]++;
    this.#releases.add(release);
    return release;
  }

  #schedule(delayMs: number, work: () => unknown, repeats: boolean): void {
    let running = false;
    const tick = async (): Promise<void> => {
      if (!repeats) release();
      if (running) return;
      running = true;
      await this.run(work).catch((error: unknown) => this.alarm(`A timer threw: ${messageOf(error)}`, error));
      running = false;
    };
    const release = this.#hold('timers', () => {
      const timer = setInterval(tick, delayMs);
      return () => clearInterval(timer);
    });
  }
}
