// For authors of modules: `engram-homeserver/module`.
import type { Module } from './api/modules/module.js';
import { ModuleRegistry } from './api/modules/registry.js';
import type { Homeserver } from './services/context/homeserver.js';

export { Type } from '@sinclair/typebox';
export { defineModule, type HookEvent, type Link, type Module, type ModuleScope } from './api/modules/module.js';
export { FileReply, Reply, type Route, type RouteRequest } from './api/modules/route.js';
export { MatrixError } from './matrix/errors.js';
export type { Json, JsonObject } from './matrix/json.js';
export * from './node/room-actions.js';
export type { Room } from './projections/read/room.js';
export type { StoredEvent } from './projections/stored-event.js';
export type { Homeserver } from './services/context/homeserver.js';

/** Loads a module that is no file. The console can then unload and reload it by this name. */
export const addModule = (server: Homeserver, name: string, module: Module): Promise<void> =>
  server.service(ModuleRegistry).add(name, module);
