import type { EventGate } from '../ingest/decision.js';
import type { Homeserver, Service } from '../runtime/homeserver.js';
import { codeFilesIn } from '../support/discover.js';
import type { Module } from './module.js';
import type { Route } from './route.js';
import { RouteTable } from './routes.js';

/** Loads modules, and holds what they register. */
export class ModuleRegistry {
  readonly routes = new RouteTable();
  readonly gate: EventGate = () => undefined;

  constructor(readonly server: Homeserver) {}

  /** Loads each file under the folder that has a default export and whose path starts with one of the prefixes. */
  async loadFolder(folder: URL, prefixes: readonly string[]): Promise<void> {
    for (const [name, file] of codeFilesIn(folder)) {
      if (!prefixes.some((prefix) => name.startsWith(prefix))) continue;
      const register: Module | undefined = (await import(file.href)).default;
      await register?.({
        server: this.server,
        route: (route) => {
          this.routes.add({ route: route as unknown as Route, unloading: this.server.stopping, enter: () => () => {} });
        },
      });
    }
  }
}

export const moduleRegistry: Service<ModuleRegistry> = (server) => new ModuleRegistry(server);
