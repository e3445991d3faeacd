import type { IncomingMessage } from 'node:http';
import { hostname } from 'node:os';
import type { Duplex } from 'node:stream';
import { Command } from '../../ingest/command.js';
import { outcomeUnknown } from '../../ingest/journal.js';
import type { Writer } from '../../ingest/writer.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { discover } from '../../support/discover.js';
import { untilAborted } from '../../support/waiting.js';
import { TIMED_OUT, within } from '../../support/within.js';
import { Freshness } from './freshness.js';
import { acceptTunnel, linkSecretOf } from './handshake.js';
import { Hub } from './hub.js';
import { errorFromJson, LinkLostError } from './link.js';
import type { Outcome, Question, SenderRequest } from './questions.js';
import { RollCall } from './roll-call.js';
import { whileSender } from './sender-lease.js';
import { Uplink } from './uplink.js';

const ASK_FOR_LEASE_MS = 1500;
const COMMAND_TIMEOUT_MS = 60_000;

/** A node's dealings with the others that serve its log. A node that is alone has none of this. */
export class Cluster {
  readonly readers: RollCall;
  readonly #uplink: Uplink;
  readonly #freshness: Freshness;
  #hub: Hub | undefined;
  #address = '';

  private constructor(
    readonly server: Homeserver,
    readonly commands: ReadonlyMap<string, Command<unknown>>,
    onLinked: () => void,
  ) {
    this.readers = new RollCall(server);
    this.#uplink = new Uplink(server, onLinked);
    this.#freshness = new Freshness(server, () => this.askPosition());
    server.bus.relay = (topic, message) => {
      if (this.#hub) this.#hub.relay({ topic, message });
      else this.#uplink.link?.notify({ topic, message });
    };
  }

  static async join(server: Homeserver, onLinked: () => void): Promise<Cluster> {
    const commands = (await discover(
      new URL('../../ingest/deciders/', import.meta.url),
      Command,
    )) as Command<unknown>[];
    const byName = new Map(commands.map((command) => [command.name, command]));
    const twin = commands.find((command) => byName.get(command.name) !== command);
    if (twin) throw new Error(`Two commands are named ${twin.name}`);
    return new Cluster(server, byName, onLinked);
  }

  /** Whether this node leads, and no other can have taken over. */
  get isAssured(): boolean {
    return this.#hub?.isAssured ?? false;
  }

  get isLinked(): boolean {
    return this.#uplink.link !== undefined;
  }

  /** Stays linked to the writer until the signal aborts. */
  run(listenerUrl: string, signal: AbortSignal): Promise<void> {
    const { cluster, log } = this.server.settings;
    const reachable = /^(kafka|esdb)/.test(log) ? hostname() : '127.0.0.1';
    this.#address = cluster.advertise ?? listenerUrl.replace(/\/\/(0\.0\.0\.0|\[::\]):/, `//${reachable}:`);
    return this.#uplink.run(signal);
  }

  /** Serves the other nodes for as long as this one is the writer. */
  async lead(writer: Writer, term: AbortSignal): Promise<void> {
    this.readers.beginTerm();
    const hub = new Hub(this.server, writer, this.commands, this.readers);
    this.#hub = hub;
    // If this fails, so has the writer, and the term ends.
    hub.announce(this.#address).catch(() => {});
    // A listener cannot close while it holds a link.
    void untilAborted(AbortSignal.any([term, this.server.stopping])).then(() => hub.retire());
    await untilAborted(term);
    this.#hub = undefined;
  }

  accept(request: IncomingMessage, socket: Duplex): void {
    const hub = this.#hub?.takesLinks ? this.#hub : undefined;
    const address = request.socket.remoteAddress ?? '';
    void acceptTunnel(request, socket, linkSecretOf(this.server), hub?.termId).then(
      (tunnel) => tunnel && hub?.add(tunnel, address, Number(request.headers['engram-terms'])),
    );
  }

  /** Where the writer says that the log ends. Undefined if there is none to ask, or it is not sure that it leads. */
  askPosition(): Promise<number | undefined> | undefined {
    return this.#ask({ ask: 'position' }) as Promise<number | undefined> | undefined;
  }

  freshen(): Promise<void> | undefined {
    return this.isAssured ? undefined : this.#freshness.freshen();
  }

  /** Has the writer decide a command. Undefined only if it is certain that no writer has begun to. */
  async forward<Input, Result>(command: Command<Input, Result>, input: Input): Promise<{ result: Result } | undefined> {
    if (!this.commands.has(command.name)) throw new Error(`${command.name} is not exported from src/ingest/deciders`);
    const asked = this.#ask({ ask: 'command', name: command.name, input }) as Promise<Outcome | undefined> | undefined;
    if (!asked) return undefined;
    const outcome = await within(COMMAND_TIMEOUT_MS, asked).catch((error: unknown) => {
      throw error instanceof LinkLostError ? outcomeUnknown() : error;
    });
    if (outcome === TIMED_OUT) throw outcomeUnknown();
    if (!outcome) return undefined;
    const { position, result, error } = outcome;
    await this.#freshness.reach(position);
    if (error) throw errorFromJson(error);
    return { result: result as Result };
  }

  /** Runs the work whenever this node is the one sender. It begins with all that the sender before it recorded. */
  whileSender(work: (signal: AbortSignal) => Promise<void>, signal: AbortSignal): Promise<void> {
    const freshWork = async (term: AbortSignal): Promise<void> => {
      while (!term.aborted && !(await this.#isFresh()));
      if (!term.aborted) await work(term);
    };
    return whileSender((request) => this.#askForLease(request), freshWork, signal);
  }

  async #isFresh(): Promise<boolean> {
    const [freshened] = await Promise.allSettled([this.freshen()]);
    return freshened.status === 'fulfilled';
  }

  async #askForLease(request: SenderRequest): Promise<boolean> {
    if (this.#hub) return this.#hub.grantsSender(request);
    const asked = this.#ask({ ask: 'sender', ...request });
    return asked !== undefined && (await within(ASK_FOR_LEASE_MS, asked).catch(() => false)) === true;
  }

  #ask(question: Question): Promise<unknown> | undefined {
    return this.#uplink.link?.ask(question);
  }
}
