import type { Service } from '../../services/context/homeserver.js';
import type { Route } from '../modules/route.js';

export interface RequestTiming {
  /** Set once metrics have been asked for, so that a server which nobody watches times nothing. */
  observe: ((route: Route, status: number, seconds: number) => void) | undefined;
}

export const requestTiming: Service<RequestTiming> = () => ({ observe: undefined });
