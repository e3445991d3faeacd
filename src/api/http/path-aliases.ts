import type { FastifyInstance, HTTPMethods } from 'fastify';

const OLD_VERSION = /^(\/_matrix\/\w+)\/r0\//;

export const isServed = (app: FastifyInstance, method: string, url: string): boolean =>
  app.findRoute({ method: method as HTTPMethods, url }) !== null;

/** The URL by which a request is routed. `/r0/` stands for `/v3/`, unless a route has the old path itself. */
export function routedUrlOf(app: FastifyInstance, method: string, url: string): string {
  return OLD_VERSION.test(url) && !isServed(app, method, url) ? url.replace(OLD_VERSION, '$1/v3/') : url;
}
