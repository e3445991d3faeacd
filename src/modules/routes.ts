import FindMyWay from 'find-my-way';
import type { Route } from './route.js';

export interface MountedRoute {
  readonly route: Route;
  /** Aborts when the route's module unloads. */
  readonly unloading: AbortSignal;
  /** Counts a request as in flight. Returns the way to count it out. */
  enter(): () => void;
}

export interface RouteMatch {
  readonly mounted: MountedRoute;
  readonly params: Record<string, string>;
}

const METHODS = ['GET', 'POST', 'PUT', 'DELETE'] as const;

const pathsOf = ({ path }: Route): string[] => [...new Set([path, path.replace(/^(\/_matrix\/\w+)\/v3\//, '$1/r0/')])];

/** The routes that are loaded now. Fastify's own table cannot change once it listens. */
export class RouteTable {
  readonly #router = FindMyWay({ ignoreTrailingSlash: true, maxParamLength: 4096 });
  readonly #mounted = new Set<MountedRoute>();

  get all(): Route[] {
    return [...this.#mounted].map(({ route }) => route);
  }

  /** Returns the way to remove the route. */
  add(mounted: MountedRoute): () => void {
    const { route } = mounted;
    for (const path of pathsOf(route)) this.#router.on(route.method, path, () => {}, mounted);
    this.#mounted.add(mounted);
    return () => {
      for (const path of pathsOf(route)) this.#router.off(route.method, path);
      this.#mounted.delete(mounted);
    };
  }

  find(method: string, path: string): RouteMatch | undefined {
    const found = this.#router.find((method === 'HEAD' ? 'GET' : method) as 'GET', path);
    return found?.store ? { mounted: found.store, params: found.params as Record<string, string> } : undefined;
  }

  knowsPath(path: string): boolean {
    return METHODS.some((method) => this.find(method, path));
  }
}
