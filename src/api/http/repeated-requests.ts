import type { TSchema } from '@sinclair/typebox';
import { LRUCache } from 'lru-cache';
import { hashToken } from '../../services/context/secrets.js';
import type { ModuleScope } from '../modules/module.js';
import type { Route } from '../modules/route.js';

const REMEMBER_MS = 30 * 60_000;
const MAX_ANSWERS = 10_000;

/** The answers to requests that have a transaction ID but leave none in the log. Each node keeps its own. */
export class RepeatedRequests {
  readonly #answers = new LRUCache<string, Promise<object>>({
    maxSize: MAX_ANSWERS,
    sizeCalculation: () => 1,
    ttl: REMEMBER_MS,
  });

  /** A request that failed is tried again. */
  once(scope: readonly unknown[], work: () => Promise<object>): Promise<object> {
    const key = hashToken(JSON.stringify(scope));
    const known = this.#answers.get(key);
    if (known) return known;
    const answer = work();
    this.#answers.set(key, answer);
    answer.catch(() => this.#answers.delete(key));
    return answer;
  }
}

/** Serves a POST route also as a PUT with a transaction ID after its path, as Synapse does. */
export function routeWithTransactions<Path extends string, Schema extends TSchema | undefined = undefined>(
  { server, route }: Pick<ModuleScope, 'server' | 'route'>,
  post: Route<Path, 'user', Schema>,
): void {
  route(post);
  route({
    ...post,
    method: 'PUT',
    path: `${post.path}/:txnId` as Path,
    handle(request) {
      const { caller, params } = request;
      const scope = [caller.userId, caller.deviceId, post.path, params];
      return server.service(RepeatedRequests).once(scope, async () => post.handle(request));
    },
  });
}
