import { statSync } from 'node:fs';
import type { EventGate } from '../../ingest/term.js';
import { own } from '../../matrix/json.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { codeFilesIn } from '../../support/discover.js';
import { Lanes } from '../../support/lanes.js';
import { messageOf, OperatorError } from '../../support/operator-error.js';
import { TIMED_OUT, within } from '../../support/within.js';
import { Router } from '../http/router.js';
import { Hooks } from './hooks.js';
import { type Facilities, LoadedModule } from './loaded-module.js';
import type { Functions, Link, Module } from './module.js';

const LOAD_TIMEOUT_MS = 30_000;

export interface ModuleStatus {
  readonly name: string;
  /** `stuck`: unloaded, but some of its work is still running. */
  readonly state: 'loaded' | 'unloaded' | 'stuck';
  readonly routes: number;
  readonly hooks: number;
  readonly timers: number;
  readonly inFlight: number;
  readonly alarms: number;
  readonly lastAlarm: string | undefined;
}

/** Gives the module, or undefined for a file that turns out to hold none. */
type Source = () => Promise<Module | undefined>;

interface Folder {
  readonly url: URL;
  readonly prefixes: readonly string[];
  /** An operator's files may change while the server runs. */
  readonly editable: boolean;
}

/** Loads and unloads modules, each named by its path. Where a method takes a prefix, it acts on all that match. */
export class ModuleRegistry {
  readonly gate: EventGate;
  readonly #facilities: Facilities;
  readonly #folders: Folder[] = [];
  readonly #added = new Map<string, Source>();
  readonly #notModules = new Set<string>();
  readonly #latest = new Map<string, LoadedModule>();
  readonly #lanes = new Lanes();

  constructor(readonly server: Homeserver) {
    const hooks = new Hooks(server);
    this.gate = hooks.gate;
    const link: Facilities['link'] = (name, options) => this.#link(name, options?.loadOnDemand ?? false);
    this.#facilities = { server, router: server.service(Router), hooks, link };
  }

  /** Makes a folder's modules known, and loads those that the configuration does not skip. */
  async loadFolder(url: URL, prefixes: readonly string[], editable = false): Promise<void> {
    const known = this.#sources();
    const folder = { url, prefixes, editable };
    const sources = sourcesIn(folder);
    const taken = [...sources.keys()].find((name) => known.has(name));
    if (taken) throw new OperatorError(`There are two modules named ${taken}. Rename the one in modules.folder.`);
    this.#folders.push(folder);
    const { skip } = this.server.settings.modules;
    await this.#loadAll([...sources].filter(([name]) => !skip.some((prefix) => name.startsWith(prefix))));
  }

  /** Loads a module that is no file, such as one of a program that embeds the server. */
  async add(name: string, module: Module): Promise<void> {
    if (this.#sources().has(name)) throw new OperatorError(`There is already a module named ${name}.`);
    this.#added.set(name, async () => module);
    await this.load(name);
  }

  list(prefix = ''): ModuleStatus[] {
    const names = new Set([...this.#sources().keys(), ...this.#latest.keys()]);
    return [...names]
      .filter((name) => name.startsWith(prefix) && !this.#notModules.has(name))
      .sort()
      .map((name) => this.#status(name));
  }

  async load(prefix: string): Promise<ModuleStatus[]> {
    const sources = this.#sources();
    const names = matching(sources.keys(), prefix);
    await this.#loadAll(names.map((name) => [name, sources.get(name) as Source]));
    return this.#statuses(names);
  }

  async unload(prefix: string): Promise<ModuleStatus[]> {
    const names = matching(
      this.list().map(({ name }) => name),
      prefix,
    );
    await Promise.all(names.map((name) => this.#unload(name)));
    await this.#facilities.router.ready();
    return this.#statuses(names);
  }

  /** A file that no longer imports leaves the loaded module as it is. */
  async reload(prefix: string): Promise<ModuleStatus[]> {
    const sources = this.#sources();
    const names = matching(sources.keys(), prefix);
    const modules = new Map<string, Source>();
    for (const name of names) {
      const module = await fetchModule(name, sources.get(name) as Source);
      modules.set(name, async () => module);
    }
    await this.#facilities.router.whileReloading(this.#loadAll([...modules], (name) => this.#unload(name)));
    return this.#statuses(names);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#latest.keys()].map((name) => this.#unload(name)));
  }

  #sources(): Map<string, Source> {
    return new Map([...this.#folders.toReversed().flatMap((folder) => [...sourcesIn(folder)]), ...this.#added]);
  }

  #statuses(names: readonly string[]): ModuleStatus[] {
    return names.filter((name) => !this.#notModules.has(name)).map((name) => this.#status(name));
  }

  #status(name: string): ModuleStatus {
    const module = this.#latest.get(name);
    const { counts = { routes: 0, hooks: 0, timers: 0 }, inFlight = 0, alarms = 0, lastAlarm } = module ?? {};
    const state = module?.isLoaded ? 'loaded' : inFlight > 0 ? 'stuck' : 'unloaded';
    return { name, state, ...counts, inFlight, alarms, lastAlarm };
  }

  /** The routes are built once, after the last of the modules. One with a route that is refused is unloaded again. */
  async #loadAll(sources: readonly [string, Source][], prepare?: (name: string) => Promise<void>): Promise<void> {
    const before = new Set(this.#latest.values());
    for (const [name, source] of sources) {
      await prepare?.(name);
      await this.#load(name, source);
    }
    await this.#facilities.router.ready();
    const refused = sources.flatMap(([name]) => {
      const module = this.#latest.get(name);
      return module?.refusal && !before.has(module) ? [module] : [];
    });
    await Promise.all(refused.map(({ name }) => this.#unload(name)));
    if (refused[0]) throw notLoaded(refused[0].name, refused[0].refusal);
  }

  #load(name: string, source: Source): Promise<void> {
    return this.#lanes.run(name, async () => {
      if (this.#latest.get(name)?.isLoaded) return;
      const register = await fetchModule(name, source);
      if (!register) return void this.#notModules.add(name);
      this.#notModules.delete(name);
      const module = new LoadedModule(name, this.#facilities);
      this.#latest.set(name, module);
      try {
        const registering = module.run(() => register(module.scope()));
        if ((await within(LOAD_TIMEOUT_MS, registering)) === TIMED_OUT) throw new Error('it took too long');
      } catch (cause) {
        await module.unload();
        throw notLoaded(name, cause);
      }
    });
  }

  #unload(name: string): Promise<void> {
    return this.#lanes.run(name, async () => {
      const module = this.#latest.get(name);
      if (module?.isLoaded) await module.unload();
    });
  }

  #link<Provided extends Functions>(name: string, loadOnDemand: boolean): Link<Provided> {
    const call = async (member: string, args: never[]): Promise<unknown> => {
      const source = loadOnDemand && !this.#latest.get(name)?.isLoaded ? this.#sources().get(name) : undefined;
      if (source) await this.#load(name, source);
      const module = this.#latest.get(name);
      if (!module?.isLoaded) throw new Error(`The module ${name} is not loaded, so its ${member} cannot be called`);
      const target = own(module.provided, member);
      if (!target) throw new Error(`The module ${name} provides no function ${member}`);
      return module.run(() => target(...args));
    };
    // Without the exception for `then`, awaiting a link would call it.
    return new Proxy({} as Link<Provided>, {
      get: (_, member) =>
        typeof member === 'string' && member !== 'then' ? (...args: never[]) => call(member, args) : undefined,
    });
  }
}

const notLoaded = (name: string, cause: unknown): OperatorError =>
  new OperatorError(`The module ${name} did not load: ${messageOf(cause)}. Mend it, or list it under modules.skip.`, {
    cause,
  });

const fetchModule = (name: string, source: Source): Promise<Module | undefined> =>
  source().catch((cause: unknown) => Promise.reject(notLoaded(name, cause)));

/** A whole name means that module alone, even if it also starts other names. */
function matching(names: Iterable<string>, prefix: string): string[] {
  const found = [...names].filter((name) => name.startsWith(prefix));
  if (found.length === 0)
    throw new OperatorError(`No module's name starts with ${JSON.stringify(prefix)}. See "mod list".`);
  return found.includes(prefix) ? [prefix] : found;
}

function sourcesIn({ url, prefixes, editable }: Folder): Map<string, Source> {
  const sources = new Map<string, Source>();
  for (const [name, file] of codeFilesIn(url)) {
    if (!prefixes.some((prefix) => name.startsWith(prefix)) || /(^|\/)(node_modules\/|[._])/.test(name)) continue;
    sources.set(name, async () => {
      // Node caches a module by its URL for ever, so a changed file needs a new one.
      const exported = (await import(editable ? `${file.href}?modified=${statSync(file).mtimeMs}` : file.href)).default;
      return typeof exported === 'function' ? exported : undefined;
    });
  }
  return sources;
}
