import { randomUUID } from 'node:crypto';
import { Command } from '../../ingest/command.js';
import type { Writer } from '../../ingest/writer.js';
import type { WriterAnnounced } from '../../log/generated/types.js';
import { newRecord } from '../../log/record.js';
import { MatrixError, unavailable } from '../../matrix/errors.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { termIdOf } from './handshake.js';
import { errorToJson, NodeLink, type Tunnel } from './link.js';
import type { BusNotice, Outcome, Question, SenderRequest } from './questions.js';
import type { Attendance, RollCall } from './roll-call.js';
import { SenderDesk } from './sender-lease.js';

const MAX_LINKS = 512;
const RETIRE_MS = 5000;

const announceWriter = new Command('writer.announce', async (decision, announcement: WriterAnnounced) => {
  decision.append(newRecord('WriterAnnounced', announcement));
});

/** The writer's end of its links to the other nodes, for one term. */
export class Hub {
  readonly termId: string;
  readonly #links = new Set<NodeLink>();
  readonly #senders: SenderDesk;
  #retiring: Promise<void> | undefined;

  constructor(
    readonly server: Homeserver,
    readonly writer: Writer,
    readonly commands: ReadonlyMap<string, Command<unknown>>,
    readonly rollCall: RollCall,
  ) {
    this.termId = termIdOf(writer.appender.term ?? randomUUID());
    this.#senders = new SenderDesk(writer.appender.tip.position <= 1);
  }

  get takesLinks(): boolean {
    return !this.#retiring && this.#links.size < MAX_LINKS;
  }

  /** Whether no other node can have taken the lead yet. */
  get isAssured(): boolean {
    const { assuredUntilMs } = this.writer.appender;
    return assuredUntilMs === undefined || performance.now() < assuredUntilMs;
  }

  announce(address: string): Promise<void> {
    return this.writer.execute(announceWriter, { address, termId: this.termId });
  }

  add(tunnel: Tunnel, address: string, termCount: number): void {
    if (!this.takesLinks) {
      tunnel.socket.destroy();
      return;
    }
    const attendance = this.rollCall.arrive(address, termCount);
    const link: NodeLink = new NodeLink(tunnel, {
      answer: (question) => this.#answer(question as Question, attendance),
      notice: (notice) => {
        this.server.bus.deliver((notice as BusNotice).topic, (notice as BusNotice).message);
        this.relay(notice as BusNotice, link);
      },
      onError: (err) => this.server.logger.error({ err }, 'A message from another node failed'),
    });
    this.#links.add(link);
    void link.closed.then(() => {
      this.#links.delete(link);
      attendance.leaves(link.fellSilent ? 'silent' : 'closed');
    });
  }

  relay(notice: BusNotice, from?: NodeLink): void {
    for (const link of this.#links) if (link !== from) link.notify(notice);
  }

  grantsSender(request: SenderRequest): boolean {
    return this.isAssured && this.#senders.grants(request);
  }

  /** Answers what has been asked, and takes nothing more, so that a planned stop leaves no outcome unknown. */
  retire(): Promise<void> {
    this.#retiring ??= (async () => {
      const links = [...this.#links];
      const deadline = setTimeout(() => {
        for (const link of links) link.close();
      }, RETIRE_MS);
      for (const link of links) link.retire();
      await Promise.all(links.map(({ closed }) => closed));
      clearTimeout(deadline);
    })();
    return this.#retiring;
  }

  #answer(question: Question, attendance: Attendance): unknown {
    if (question.ask === 'reads') return attendance.reads(question.terms);
    if (question.ask === 'sender') return this.grantsSender(question);
    if (question.ask === 'position') return this.isAssured ? this.server.views.position : undefined;
    return this.#retiring ? undefined : this.#execute(question.name, question.input);
  }

  async #execute(name: string, input: unknown): Promise<Outcome> {
    const { views, logger } = this.server;
    const command = this.commands.get(name);
    if (!command) throw unavailable(`The writer does not know the command ${name}. It may be of an older release`);
    try {
      const result = await this.writer.execute(command, input);
      return { position: views.position, result };
    } catch (err) {
      if (!(err instanceof MatrixError)) logger.error({ err, command: name }, 'A forwarded command failed');
      return { position: views.position, error: errorToJson(err) };
    }
  }
}
