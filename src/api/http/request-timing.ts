import type { Route } from '../modules/route.js';

export class RequestTiming {
  /** Set once metrics have been asked for, so that a server which nobody watches times nothing. */
  observe: ((route: Route, status: number, seconds: number) => void) | undefined;
}
