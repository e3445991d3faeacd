import { setMaxListeners } from 'node:events';
import { type Logger, pino } from 'pino';
import { type Listener, listen } from '../api/http/listener.js';
import { ModuleRegistry } from '../api/modules/registry.js';
import { logUrlOf, viewsFolderOf } from '../config/load.js';
import type { Settings } from '../config/settings.js';
import type { Command } from '../ingest/command.js';
import type { Log } from '../log/log.js';
import { openLog } from '../log/open.js';
import { unavailable } from '../matrix/errors.js';
import { serverOf } from '../matrix/identifiers.js';
import type { SigningKey } from '../matrix/signing.js';
import { builtInViews, withUpstream } from '../projections/catalogue.js';
import { Projections } from '../projections/projections.js';
import { Rooms } from '../projections/read/rooms.js';
import type { View } from '../projections/view.js';
import { Bus } from '../services/context/bus.js';
import {
  BackgroundWorker,
  type Homeserver,
  ROLES,
  type Role,
  type ServiceClass,
} from '../services/context/homeserver.js';
import { discover } from '../support/discover.js';
import { messageOf, OperatorError } from '../support/operator-error.js';
import { Leadership } from './leadership.js';
import { loadModules } from './load-modules.js';
import { isInCluster, signingKeyFor } from './node-identity.js';
import { establishOrigin } from './origin.js';
import { whyBehind } from './readiness.js';
import { type Replacement, ServiceSet } from './service-set.js';
import { buildServices } from './services.js';
import { supervise } from './supervise.js';

export interface NodeOptions {
  /** All of them by default. With none, the node is a projector process. */
  readonly roles?: readonly Role[] | undefined;
  readonly logger?: Logger | undefined;
  /** Used in place of the configured log. The node closes it. */
  readonly log?: Log | undefined;
  /** Run beside the built-in views. */
  readonly views?: readonly View[] | undefined;
  /** For a projector process: the names of the only views to keep, beside those that they read. */
  readonly onlyViews?: readonly string[] | undefined;
  /** Run beside the built-in workers. */
  readonly workers?: readonly BackgroundWorker[] | undefined;
  readonly services?: Iterable<Replacement> | undefined;
  /** Gives up a start that is still waiting for the log. */
  readonly signal?: AbortSignal | undefined;
}

function chooseViews(all: readonly View[], names: readonly string[] | undefined): readonly View[] {
  const unknown = names?.find((name) => !all.some((view) => view.name === name));
  if (unknown !== undefined) {
    const known = all.map(({ name }) => name).join(', ');
    throw new OperatorError(`There is no view named ${JSON.stringify(unknown)}. Choose from ${known}.`);
  }
  return names ? withUpstream(all.filter(({ name }) => names.includes(name))) : all;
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
  readonly #services: ServiceSet;
  readonly #leadership: Leadership;
  readonly #listeners: Listener[] = [];
  #leading: Promise<unknown> | undefined;
  #working: Promise<unknown> | undefined;
  #probing: Promise<string | undefined> | undefined;
  #closing: Promise<void> | undefined;

  private constructor(
    readonly settings: Settings,
    readonly signingKey: SigningKey,
    readonly views: Projections,
    readonly workers: readonly BackgroundWorker[],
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
    this.#services = new ServiceSet(this, options.services);
    this.#leadership = new Leadership(
      this,
      workers.filter(({ where }) => where === 'leader'),
    );
  }

  static async start(settings: Settings, options: NodeOptions = {}): Promise<ServerNode> {
    const logger = options.logger ?? pino({ level: settings.log_level }, pino.destination(2));
    const kept = chooseViews([...(await builtInViews()), ...(options.views ?? [])], options.onlyViews);
    const onTrouble = ({ message }: Error): void => logger.warn(message);
    const log = options.log ?? (await openLog(logUrlOf(settings), { onTrouble }));
    let node: ServerNode | undefined;
    try {
      const roles = options.roles ?? ROLES;
      const signingKey = await signingKeyFor(settings, roles, log);
      const origin = await establishOrigin(
        log,
        settings.server_name,
        roles.includes('writer'),
        options.signal ?? new AbortController().signal,
      );
      const workers = [
        ...(await discover(new URL('./workers/', import.meta.url), BackgroundWorker)),
        ...(options.workers ?? []),
      ];
      const views = await Projections.open({ folder: viewsFolderOf(settings), log, origin, views: kept, logger });
      node = new ServerNode(settings, signingKey, views, workers, options);
      await node.#start(options.signal);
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
    const { outdated } = this.views;
    if (outdated.aborted) return Promise.reject(unavailable(messageOf(outdated.reason)));
    return this.#leadership.cluster?.freshen();
  }

  async whyBehind(): Promise<string | undefined> {
    const { cluster } = this.#leadership;
    if (this.views.outdated.aborted) return messageOf(this.views.outdated.reason);
    if (cluster?.isAssured ?? this.isLeader) return undefined;
    // Probes are anonymous, so those that come together share one look.
    this.#probing ??= whyBehind(this, cluster?.askPosition()).finally(() => {
      this.#probing = undefined;
    });
    return this.#probing;
  }

  service<T>(kind: ServiceClass<T>): T {
    return this.#services.get(kind);
  }

  use<T>(make: (server: Homeserver) => T): T {
    return this.#services.once(make, () => make(this));
  }

  isLocal(id: string): boolean {
    return serverOf(id) === this.serverName;
  }

  /** Drains requests, lets workers finish, signs a checkpoint and closes the files. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #start(signal: AbortSignal | undefined): Promise<void> {
    this.views.catchUpTo((await this.log.tip()).position);
    buildServices(this, this.#services);
    await loadModules(this.service(ModuleRegistry));
    if (isInCluster(this.settings, this.roles)) await this.#leadership.joinCluster();
    const { cluster } = this.#leadership;
    this.#working = this.#work();
    const onTunnel = cluster?.accept.bind(cluster);
    for (const listener of this.settings.listeners) this.#listeners.push(await listen(this, listener, onTunnel));
    const writing = this.#stopWriting.signal;
    this.#leading = Promise.all([cluster?.run(this.urls[0] as string, writing), this.#leadership.run(writing)]);
    if (this.roles.includes('writer')) await this.#leadership.settle(signal);
  }

  #work(): Promise<unknown> {
    const run = (where: BackgroundWorker['where'], signal: AbortSignal): Promise<void> =>
      supervise(
        this,
        this.workers.filter((worker) => worker.where === where),
        signal,
      );
    const send = (signal: AbortSignal): Promise<void> => run('sender', signal);
    const following = AbortSignal.any([this.stopping, this.views.outdated]);
    setMaxListeners(0, following);
    return Promise.all([
      run('everywhere', this.stopping),
      this.roles.includes('api') && run('api', this.stopping),
      this.roles.includes('sender') && (this.#leadership.cluster?.whileSender(send, following) ?? send(following)),
    ]);
  }

  async #close(): Promise<void> {
    this.#stop.abort();
    const draining = this.#listeners.map((listener) => listener.close());
    await Promise.all([...draining, this.#working, this.#leadership.working]);
    await this.#services.close();
    this.#stopWriting.abort();
    await this.#leading;
    await this.views.close();
    await this.log.close();
  }
}
