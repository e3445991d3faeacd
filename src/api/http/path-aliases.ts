import type { FastifyInstance, HTTPMethods } from 'fastify';

const OTHER_PREFIX = /^\/_matrix\/(?:(client)\/(?:r0|unstable|api\/v1)|(media)\/(?:r0|v1)|(\w+)\/r0)\//;
const PRESENT_VERSIONS = ['v3', 'v1'];

export const isServed = (app: FastifyInstance, method: string, url: string): boolean =>
  app.findRoute({ method: method as HTTPMethods, url }) !== null;

/**
 * The URL by which a request is routed. Deployed clients use `r0`, `unstable`, `api/v1` and, for media, `v1`. Each stands
 * for the route's present version, unless a route has that path itself.
 */
export function routedUrlOf(app: FastifyInstance, method: string, url: string): string {
  if (!OTHER_PREFIX.test(url) || isServed(app, method, url)) return url;
  const candidates = PRESENT_VERSIONS.map((version) => url.replace(OTHER_PREFIX, `/_matrix/$1$2$3/${version}/`));
  return candidates.find((candidate) => isServed(app, method, candidate)) ?? url;
}
