import type { Homeserver, ServiceClass } from '../services/context/homeserver.js';

/** What a test puts in a service's place, such as a resolver that asks no DNS. */
export type Replacement = readonly [ServiceClass<unknown>, (server: Homeserver) => unknown];

/** Holds a process's services, and closes them in the reverse of the order in which they were built. */
export class ServiceSet {
  readonly #built = new Map<object, unknown>();
  readonly #replacements: ReadonlyMap<object, (server: Homeserver) => unknown>;

  constructor(
    readonly server: Homeserver,
    replacements: Iterable<Replacement> = [],
  ) {
    this.#replacements = new Map(replacements);
  }

  add<Args extends unknown[]>(kind: new (...args: Args) => unknown, ...args: Args): void {
    this.#built.set(kind, this.#replacements.get(kind)?.(this.server) ?? new kind(...args));
  }

  get<T>(kind: ServiceClass<T>): T {
    const service = this.#built.get(kind);
    if (service === undefined)
      throw new Error(`${kind.name} is not built. List it in node/services.ts before its users`);
    return service as T;
  }

  /** For what an outside module makes. It is closed before all that it can have used. */
  once<T>(key: object, make: () => T): T {
    if (!this.#built.has(key)) this.#built.set(key, make());
    return this.#built.get(key) as T;
  }

  async close(): Promise<void> {
    for (const service of [...this.#built.values()].reverse()) {
      try {
        await (service as { close?(): unknown } | undefined)?.close?.();
      } catch (err) {
        this.server.logger.error({ err }, 'A service failed to close');
      }
    }
  }
}
