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

type Router = FindMyWay.Instance<FindMyWay.HTTPVersion.V1>;

const OLD_VERSION = /^(\/_matrix\/\w+)\/r0\//;

/** Two routes with one shape would answer the same requests. */
const shapeOf = ({ method, path }: Route): string => `${method} ${path.replace(/:\w+/g, ':').replace(/\/$/, '')}`;

/** The routes that are loaded now. */
export class RouteTable {
  readonly #mounted = new Map<string, MountedRoute>();
  /** Built again at the next use after a removal, because the router's own removal rebuilds it every time. */
  #router: Router | undefined;

  get all(): Route[] {
    return [...this.#mounted.values()].map(({ route }) => route);
  }

  /** Returns the way to remove the route. */
  add(mounted: MountedRoute): () => void {
    const shape = shapeOf(mounted.route);
    if (this.#mounted.has(shape))
      throw new Error(`Another module serves ${mounted.route.method} ${mounted.route.path}`);
    mount(this.#current(), mounted);
    this.#mounted.set(shape, mounted);
    return () => {
      this.#mounted.delete(shape);
      this.#router = undefined;
    };
  }

  find(method: string, path: string): RouteMatch | undefined {
    const router = this.#current();
    const verb = (method === 'HEAD' ? 'GET' : method) as 'GET';
    const found = router.find(verb, path) ?? router.find(verb, path.replace(OLD_VERSION, '$1/v3/'));
    return found?.store ? { mounted: found.store, params: found.params as Record<string, string> } : undefined;
  }

  knowsPath(path: string): boolean {
    return METHODS.some((method) => this.find(method, path));
  }

  #current(): Router {
    if (!this.#router) {
      this.#router = FindMyWay({ ignoreTrailingSlash: true, maxParamLength: 4096 });
      for (const mounted of this.#mounted.values()) mount(this.#router, mounted);
    }
    return this.#router;
  }
}

function mount(router: Router, mounted: MountedRoute): void {
  router.on(mounted.route.method, mounted.route.path, () => {}, mounted);
}
