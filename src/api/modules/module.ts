import type { TSchema } from '@sinclair/typebox';
import type { JsonObject } from '../../matrix/json.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import type { Callers, Route } from './route.js';

/** An event as a hook sees it. It is a copy, so changing it changes nothing. */
export interface HookEvent {
  readonly eventId: string;
  readonly roomId: string;
  readonly type: string;
  readonly sender: string;
  readonly stateKey: string | undefined;
  readonly content: JsonObject;
  /** Whether the sender is a user of this server. */
  readonly local: boolean;
}

export interface Veto {
  /** The sender is told this. */
  readonly refuse: string;
}

export type VetoHook = (event: HookEvent) => Veto | undefined | Promise<Veto | undefined>;
export type Observer = (event: HookEvent) => unknown;

export type Functions = Record<string, (...args: never[]) => unknown>;

/** Another module's functions. Every call is asynchronous, and throws while that module is not loaded. */
export type Link<Provided extends Functions> = {
  readonly [Name in keyof Provided]: (
    ...args: Parameters<Provided[Name]>
  ) => Promise<Awaited<ReturnType<Provided[Name]>>>;
};

/** A module's only interface. All that it registers here is released when it unloads. */
export interface ModuleScope {
  readonly server: Homeserver;
  /** What the configuration has under `modules.settings` for this module. */
  readonly settings: Readonly<Record<string, unknown>>;
  /** Aborts when the module begins to unload. */
  readonly signal: AbortSignal;
  route<Path extends string, Auth extends keyof Callers, Schema extends TSchema | undefined = undefined>(
    route: Route<Path, Auth, Schema>,
  ): void;
  /**
   * Is asked, on the writer, before an event is appended, and its room waits for the answer. If it throws or takes too
   * long the event passes, unless `onFailure` says otherwise.
   */
  beforeEvent(hook: VetoHook, options?: { readonly onFailure?: 'allow' | 'refuse' }): void;
  /** Is told, on the writer, of each accepted event once it is durable. Never on a replay. */
  afterEvent(observer: Observer): void;
  /** A run is skipped while the one before it is still going. */
  every(intervalMs: number, work: () => unknown): void;
  after(delayMs: number, work: () => unknown): void;
  /** Runs once the module's requests and calls have drained. */
  onUnload(cleanUp: () => unknown): void;
  /** Offers functions to the modules that link to this one. */
  provide(functions: Functions): void;
  link<Provided extends Functions>(module: string, options?: { readonly loadOnDemand?: boolean }): Link<Provided>;
}

export type Module = (scope: ModuleScope) => void | Promise<void>;

/** A module is a file whose default export is such a function. Its name is its path. */
export const defineModule = (register: Module): Module => register;
