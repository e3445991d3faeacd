// For authors of modules: `engram-homeserver/module`.
import type { Module } from './modules/module.js';
import { moduleRegistry } from './modules/registry.js';
import type { Homeserver } from './runtime/homeserver.js';

export { Type } from '@sinclair/typebox';
export { MatrixError } from './matrix/errors.js';
export type { Json, JsonObject } from './matrix/json.js';
export { defineModule, type HookEvent, type Link, type Module, type ModuleScope } from './modules/module.js';
export { Reply, type Route, type RouteRequest } from './modules/route.js';
export type { StoredEvent } from './projections/stored-event.js';
export type { Room } from './room/room.js';
export type { Homeserver } from './runtime/homeserver.js';
export * from './server/room-actions.js';

/** Loads a module that is no file. The console can then unload and reload it by this name. */
export const addModule = (server: Homeserver, name: string, module: Module): Promise<void> =>
  server.use(moduleRegistry).add(name, module);
