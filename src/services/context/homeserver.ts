import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import type { Command } from '../../ingest/command.js';
import type { Log } from '../../log/log.js';
import type { SigningKey } from '../../matrix/signing.js';
import type { Projections } from '../../projections/projections.js';
import type { Rooms } from '../../projections/read/rooms.js';
import type { Bus } from './bus.js';

export const ROLES = ['writer', 'api', 'sender'] as const;
export type Role = (typeof ROLES)[number];

/** What routes, services and workers may use of the process that they run in. */
export interface Homeserver {
  readonly serverName: string;
  readonly settings: Settings;
  readonly roles: readonly Role[];
  readonly signingKey: SigningKey;
  readonly logger: Logger;
  /** For reading only. */
  readonly log: Log;
  readonly views: Projections;
  readonly rooms: Rooms;
  readonly bus: Bus;
  /** Whether this process is the writer now. */
  readonly isLeader: boolean;
  /** Aborts when shutdown begins. Long waits end then, and commands are still taken until requests have drained. */
  readonly stopping: AbortSignal;
  /** Has the writer decide a command. When it resolves the records are durable, and reads of `views` see them. */
  submit<Input, Result>(command: Command<Input, Result>, input: NoInfer<Input>): Promise<Result>;
  /** Waits until this process knows of every write that any node has acknowledged. Each request starts with it. */
  freshen(): Promise<void> | undefined;
  /** Why this process cannot show the log's present end, if it cannot. */
  whyBehind(): Promise<string | undefined>;
  /** This process's one instance of a stateful service. `node/services.ts` builds them all at the start. */
  service<T>(kind: ServiceClass<T>): T;
  /** For outside modules: makes something once for the process. Its `close`, if it has one, runs at shutdown. */
  use<T>(make: (server: Homeserver) => T): T;
  /** Whether a user ID or room alias belongs to this server. */
  isLocal(id: string): boolean;
}

/** A service is asked for by its class, so whoever uses it imports it, and the order of imports holds for it too. */
export type ServiceClass<T> = abstract new (...args: never[]) => T;

/** Work in the background, which runs until its signal aborts and is started again if it throws. */
export class BackgroundWorker {
  constructor(
    readonly name: string,
    /** `leader` and `sender` workers run on one node at a time, `api` workers on every node with that role. */
    readonly where: 'leader' | 'sender' | 'api' | 'everywhere',
    readonly run: (server: Homeserver, signal: AbortSignal) => Promise<void>,
  ) {}
}
