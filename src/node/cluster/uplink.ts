import type { WriterAnnounced } from '../../log/generated/types.js';
import { NEWER_TERMS } from '../../log/vocabulary.js';
import { announcedWriter } from '../../projections/views/writer.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { errorCode, messageOf } from '../../support/operator-error.js';
import { pause } from '../../support/waiting.js';
import { dialTunnel, linkSecretOf, termIn } from './handshake.js';
import { NodeLink } from './link.js';
import type { BusNotice, Question } from './questions.js';
import { forgetCommonTerms } from './roll-call.js';

const RETRY_MS = 200;
const AFTER_BREAK_MS = 20;
/** A change of writer is over sooner than this many tries. */
const WARN_AFTER_TRIES = 25;
const WARN_EVERY_TRIES = 300;

/** Keeps a link to whichever other node the log names as the writer. */
export class Uplink {
  #link: NodeLink | undefined;
  #heard: WriterAnnounced | undefined;
  #attempt = new AbortController();
  #failures = 0;
  /** The term whose link broke without a word. */
  #brokenTerm: string | undefined;

  constructor(
    readonly server: Homeserver,
    readonly onLinked: () => void,
  ) {}

  /** Undefined while the writer is unknown, away or silent. */
  get link(): NodeLink | undefined {
    return this.#link?.isResponsive ? this.#link : undefined;
  }

  async run(signal: AbortSignal): Promise<void> {
    const startAgain = (): void => this.#attempt.abort();
    signal.addEventListener('abort', startAgain);
    const stopListening = this.server.views.onRecords((records) => {
      const announced = records.findLast((record) => record.type === 'WriterAnnounced');
      if (!announced) return;
      this.#heard = announced.body;
      this.#failures = 0;
      startAgain();
    });
    while (!signal.aborted) {
      this.#attempt = new AbortController();
      const attempt = this.#attempt.signal;
      const writer = this.server.isLeader ? undefined : (this.#heard ?? (await this.#stored(attempt)));
      if (writer) await this.#hold(writer, attempt).catch((error: unknown) => this.#report(writer, error));
      await pause(
        this.#failures === 0 && writer && writer.termId === this.#brokenTerm ? AFTER_BREAK_MS : RETRY_MS,
        attempt,
      );
    }
    stopListening();
  }

  /** The view may be catching up, and is not worth waiting for once the attempt is over. */
  #stored(attempt: AbortSignal): Promise<WriterAnnounced | undefined> {
    return new Promise((resolve) => {
      attempt.addEventListener('abort', () => resolve(undefined));
      this.server.views.get(announcedWriter, ['latest']).then(resolve, () => resolve(undefined));
    });
  }

  async #hold(writer: WriterAnnounced, attempt: AbortSignal): Promise<void> {
    const { bus, logger } = this.server;
    const tunnel = await dialTunnel(writer, linkSecretOf(this.server), attempt);
    const link = new NodeLink(tunnel, {
      notice: (notice) => bus.deliver((notice as BusNotice).topic, (notice as BusNotice).message),
      onError: (err) => logger.error({ err }, 'A message from the writer failed'),
    });
    // A writer of the first release refuses the question.
    link.ask({ ask: 'reads', terms: NEWER_TERMS } satisfies Question).catch(() => forgetCommonTerms(this.server));
    if (attempt.aborted) link.close();
    attempt.addEventListener('abort', () => link.close());
    if (!(await link.proven)) throw new Error('It did not show that it has the signing key');
    logger.info({ address: writer.address }, 'Linked to the writer');
    this.#failures = 0;
    this.#link = link;
    this.onLinked();
    await link.closed;
    this.#brokenTerm = link.isRetired ? undefined : writer.termId;
    this.#link = undefined;
  }

  #report({ address, termId }: WriterAnnounced, error: unknown): void {
    // The address has worked, and now nothing listens there: the process is dead, and its pulses need not be waited for.
    const term = termId === this.#brokenTerm && errorCode(error) === 'ECONNREFUSED' && termIn(termId);
    if (term) this.server.log.giveUpOn?.(term);
    if (++this.#failures % WARN_EVERY_TRIES !== WARN_AFTER_TRIES) return;
    const remedy = 'Start a writer, or check its cluster.advertise and its signing.key';
    this.server.logger.warn({ address, reason: messageOf(error) }, `The writer cannot be reached. ${remedy}`);
  }
}
