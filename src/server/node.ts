import { setMaxListeners } from 'node:events';
import { type Logger, pino } from 'pino';
import { type Listener, listen } from '../api/http/listener.js';
import type { Command } from '../ingest/command.js';
import type { Log } from '../log/log.js';
import { openLog } from '../log/open.js';
import { serverOf } from '../matrix/identifiers.js';
import type { SigningKey } from '../matrix/signing.js';
import { moduleRegistry } from '../modules/registry.js';
import { builtInViews } from '../projections/catalogue.js';
import { Projections } from '../projections/projections.js';
import type { View } from '../projections/view.js';
import { Rooms } from '../room/rooms.js';
import { Bus } from '../runtime/bus.js';
import { type Homeserver, ROLES, type Role, type Service, Worker } from '../runtime/homeserver.js';
import type { Settings } from '../settings/settings.js';
import { discover } from '../support/discover.js';
import { logUrlOf, viewsFolderOf } from './config.js';
import { Leadership } from './leadership.js';
import { loadModules } from './load-modules.js';
import { establishOrigin } from './origin.js';
import { ensureSigningKey } from './signing-key.js';
import { supervise } from './supervise.js';

export interface NodeOptions {
  /** All of them by default. */
  readonly roles?: readonly Role[] | undefined;
  readonly logger?: Logger | undefined;
  /** Used in place of the configured log. The node closes it. */
  readonly log?: Log | undefined;
  /** Run beside the built-in views. */
  readonly views?: readonly View[] | undefined;
  /** Replacements for services, such as a resolver that asks no DNS. */
  readonly services?: Iterable<readonly [Service<unknown>, Service<unknown>]> | undefined;
  /** Gives up a start that is still waiting for the log. */
  readonly signal?: AbortSignal | undefined;
}

/** One running process of a homeserver. */
export class ServerNode implements Homeserver {
  readonly serverName: string;
  readonly roles: readonly Role[];
  readonly log: Log;
  readonly logger: Logger;
  readonly rooms: Rooms;
  readonly bus: Bus;
  readonly stopping: AbortSignal;
  readonly #stop = new AbortController();
  readonly #stopWriting = new AbortController();
  readonly #services = new Map<Service<unknown>, unknown>();
  readonly #replacements: Map<Service<unknown>, Service<unknown>>;
  readonly #leadership: Leadership;
  readonly #listeners: Listener[] = [];
  #leading: Promise<void> | undefined;
  #working: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  private constructor(
    readonly settings: Settings,
    readonly signingKey: SigningKey,
    readonly views: Projections,
    readonly workers: readonly Worker[],
    options: NodeOptions,
  ) {
    this.serverName = settings.server_name;
    this.roles = options.roles ?? ROLES;
    this.log = views.options.log;
    this.logger = views.options.logger;
    this.rooms = new Rooms(views, views.options.origin.logId);
    this.bus = new Bus((err) => this.logger.error({ err }, 'A listener to the bus failed'));
    this.stopping = this.#stop.signal;
    setMaxListeners(0, this.stopping);
    this.#replacements = new Map(options.services);
    this.#leadership = new Leadership(
      this,
      workers.filter(({ where }) => where === 'leader'),
    );
  }

  static async start(settings: Settings, options: NodeOptions = {}): Promise<ServerNode> {
    const logger = options.logger ?? pino({ level: settings.log_level }, pino.destination(2));
    const signingKey = await ensureSigningKey(settings);
    const log = options.log ?? (await openLog(logUrlOf(settings)));
    let node: ServerNode | undefined;
    try {
      const mayWrite = (options.roles ?? ROLES).includes('writer');
      const origin = await establishOrigin(
        log,
        settings.server_name,
        mayWrite,
        options.signal ?? new AbortController().signal,
      );
      const workers = await discover(new URL('./workers/', import.meta.url), Worker);
      const all = [...(await builtInViews()), ...(options.views ?? [])];
      const views = await Projections.open({ folder: viewsFolderOf(settings), log, origin, views: all, logger });
      node = new ServerNode(settings, signingKey, views, workers, options);
      await node.#start();
      return node;
    } catch (error) {
      await (node ?? log).close();
      throw error;
    }
  }

  /** Of each listener, in the configured order. */
  get urls(): string[] {
    return this.#listeners.map(({ url }) => url);
  }

  get isLeader(): boolean {
    return this.#leadership.writer !== undefined;
  }

  submit<Input, Result>(command: Command<Input, Result>, input: NoInfer<Input>): Promise<Result> {
    return this.#leadership.submit(command, input);
  }

  freshen(): Promise<void> | undefined {
    return undefined;
  }

  use<T>(service: Service<T>): T {
    if (!this.#services.has(service)) this.#services.set(service, (this.#replacements.get(service) ?? service)(this));
    return this.#services.get(service) as T;
  }

  isLocal(id: string): boolean {
    return serverOf(id) === this.serverName;
  }

  /** Drains requests, lets workers finish, signs a checkpoint and closes the files. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #start(): Promise<void> {
    this.views.catchUpTo((await this.log.tip()).position);
    await loadModules(this.use(moduleRegistry));
    this.#leading = this.#leadership.run(this.#stopWriting.signal);
    const mine = this.workers.filter(
      ({ where }) => where === 'everywhere' || this.roles.some((role) => role === where),
    );
    this.#working = supervise(this, mine, this.stopping);
    for (const listener of this.settings.listeners) this.#listeners.push(await listen(this, listener));
  }

  async #close(): Promise<void> {
    this.#stop.abort();
    await Promise.all([...this.#listeners.map((listener) => listener.close()), this.#working]);
    for (const service of [...this.#services.values()].reverse()) {
      try {
        await (service as { close?(): unknown } | undefined)?.close?.();
      } catch (err) {
        this.logger.error({ err }, 'A service failed to close');
      }
    }
    this.#stopWriting.abort();
    await this.#leading;
    await this.views.close();
    await this.log.close();
  }
}
