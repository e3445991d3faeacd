import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FastifyInstance } from 'fastify';
import type { Homeserver } from '../../services/context/homeserver.js';
import type { MountedRoute, Route } from '../modules/route.js';
import { buildApp } from './app.js';

/** Two routes with one shape would answer the same requests. */
const shapeOf = ({ method, path }: Route): string => `${method} ${path.replace(/:\w+/g, ':').replace(/\/$/, '')}`;

/**
 * The routes that are loaded now, and the Fastify instance that serves them. A ready instance takes no new routes, so
 * a change builds another. Requests in flight end on the old one, and those that come meanwhile wait for the new.
 */
export class Router {
  readonly #mounted = new Map<string, MountedRoute>();
  /** Undefined from a change until the instance that has it is ready. */
  #app: FastifyInstance | undefined;
  #building: Promise<void> | undefined;
  #changes = 0;
  readonly #reloads = new Set<Promise<unknown>>();

  constructor(readonly server: Homeserver) {}

  get routes(): Route[] {
    return [...this.#mounted.values()].map(({ route }) => route);
  }

  /** Returns the way to remove the route. */
  add(mounted: MountedRoute): () => void {
    const shape = shapeOf(mounted.route);
    if (this.#mounted.has(shape))
      throw new Error(`Another module serves ${mounted.route.method} ${mounted.route.path}`);
    this.#mounted.set(shape, mounted);
    this.#change();
    return () => {
      this.#mounted.delete(shape);
      this.#change();
    };
  }

  /** Resolves when every change so far is served. */
  async ready(): Promise<void> {
    while (!this.#app) {
      this.#building ??= this.#build().finally(() => {
        this.#building = undefined;
      });
      await this.#building;
    }
  }

  /** While a module is reloaded its routes are missing, so a request that finds no route waits and is routed again. */
  async whileReloading(reload: Promise<unknown>): Promise<void> {
    this.#reloads.add(reload);
    await reload.finally(() => this.#reloads.delete(reload));
  }

  handle(raw: IncomingMessage, response: ServerResponse): void {
    if (this.#app) this.#app.routing(raw, response);
    else void this.#handleAfter(this.ready(), raw, response);
  }

  async #handleAfter(wait: Promise<unknown>, raw: IncomingMessage, response: ServerResponse): Promise<void> {
    try {
      await wait;
      this.handle(raw, response);
    } catch (err) {
      this.server.logger.error({ err }, 'The routes cannot be served');
      response.destroy();
    }
  }

  #change(): void {
    this.#app = undefined;
    this.#changes++;
  }

  async #build(): Promise<void> {
    const changes = this.#changes;
    const app = await buildApp(this.server, [...this.#mounted.values()], (raw, response) => {
      if (this.#reloads.size === 0) return false;
      void this.#handleAfter(Promise.allSettled(this.#reloads), raw, response);
      return true;
    });
    if (changes === this.#changes) this.#app = app;
  }
}
