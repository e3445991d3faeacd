import type { TSchema } from '@sinclair/typebox';
import type { Homeserver } from '../runtime/homeserver.js';
import type { Callers, Route } from './route.js';

/** A module's only interface. All that it registers here is released when it unloads. */
export interface ModuleScope {
  readonly server: Homeserver;
  route<Path extends string, Auth extends keyof Callers, Schema extends TSchema | undefined = undefined>(
    route: Route<Path, Auth, Schema>,
  ): void;
}

export type Module = (scope: ModuleScope) => void | Promise<void>;

/** A module is a file whose default export is made with this. Its name is its path. */
export const defineModule = (register: Module): Module => register;
