import { LRUCache } from 'lru-cache';
import type { Settings } from '../config/settings.js';
import { signCheckpoint } from '../log/checkpoint.js';
import type { Appender } from '../log/log.js';
import { unavailable } from '../matrix/errors.js';
import type { SigningKey } from '../matrix/signing.js';
import type { Projections } from '../projections/projections.js';
import { atMost } from '../support/at-most.js';
import { deferred } from '../support/deferred.js';
import { Lanes } from '../support/lanes.js';
import type { Command } from './command.js';
import { Decision } from './decision.js';
import { AuthStates } from './events/auth-states.js';
import { OutlierNotes } from './events/outlier-notes.js';
import { Resolutions } from './events/resolutions.js';
import { OVERLAID_COLUMNS, RoomTips } from './events/room-tips.js';
import { Journal } from './journal.js';
import { Overlay } from './overlay.js';
import { type AskPolicy, PolicyRound, SignatureWanted } from './policy-round.js';
import { HeldBackError, type Readers } from './readers.js';
import { RendezvousSessions } from './rendezvous-sessions.js';
import type { EventGate, Term } from './term.js';

const CHECKPOINT_EVERY_MS = 60_000;
const MAX_DECISIONS = 10_000;
const MAX_OVERLAY_CELLS = 500_000;
const MAX_LAG_RECORDS = 2000;
const LAG_WAIT_MS = 500;

export interface WriterOptions {
  readonly settings: Settings;
  readonly signingKey: SigningKey;
  readonly views: Projections;
  readonly gate: EventGate;
  readonly askPolicy?: AskPolicy | undefined;
  readonly readers?: Readers | undefined;
}

/** Decides commands for as long as one appender lasts. The views must have been offered the log up to its tip. */
export class Writer {
  /** Resolves, with the cause, when an append has failed or another process leads. Nothing is decided after that. */
  readonly failed: Promise<unknown>;
  readonly #term: Term;
  readonly #views: Projections;
  readonly #timer: NodeJS.Timeout;
  #checkpointed: number;
  #deciding = 0;

  constructor(
    readonly appender: Appender,
    { settings, signingKey, views, gate, askPolicy, readers }: WriterOptions,
  ) {
    const { promise: failed, resolve: onFailure } = deferred<unknown>();
    this.failed = failed;
    const deposed = (): void => onFailure(new Error('Another writer leads'));
    if (appender.deposed.aborted) deposed();
    appender.deposed.addEventListener('abort', deposed, { once: true });
    const journal = new Journal(appender, (commits) => views.offer(commits), onFailure, readers);
    const overlay = new Overlay(views, OVERLAID_COLUMNS);
    const { logId, serverName } = views.options.origin;
    const tips = new RoomTips(overlay, serverName);
    this.#term = {
      settings,
      signingKey,
      logId,
      views,
      gate,
      askPolicy,
      statesWithoutPolicy: new LRUCache(atMost(10_000)),
      journal,
      overlay,
      tips,
      authStates: new AuthStates(),
      resolutions: new Resolutions(),
      outlierNotes: new OutlierNotes(),
      rendezvous: new RendezvousSessions(),
      lanes: new Lanes(),
      roomTurns: new Lanes(),
    };
    this.#views = views;
    this.#checkpointed = appender.tip.position;
    this.#timer = setInterval(() => this.#checkpoint(), CHECKPOINT_EVERY_MS);
  }

  async execute<Input, Result>(
    command: Command<Input, Result>,
    input: Input,
    round = PolicyRound.FIRST,
  ): Promise<Result> {
    const { journal, overlay, askPolicy } = this.#term;
    overlay.prune();
    if (this.#deciding >= MAX_DECISIONS || overlay.size > MAX_OVERLAY_CELLS)
      throw unavailable('The server is too busy');
    const decision = new Decision(this.#term, round);
    this.#deciding++;
    try {
      const lagging = this.#laggingViews();
      if (lagging) await lagging;
      const result = await command.decide(decision, input);
      decision.commit();
      decision.leaveRooms();
      // Even with no records of its own, the result may rest on a decision that is not durable yet.
      await journal.durable;
      return result;
    } catch (error) {
      decision.leaveRooms();
      if (error instanceof SignatureWanted && askPolicy) {
        return round.next(error, askPolicy).then((next) => this.execute(command, input, next));
      }
      const gathering = error instanceof HeldBackError && !decision.hasCommitted && journal.readers?.gathering;
      if (error instanceof HeldBackError && !gathering) journal.readers?.heldBack(error.term);
      await journal.durable;
      if (gathering) return gathering.then(() => this.execute(command, input));
      throw error;
    } finally {
      this.#deciding--;
      decision.unlock();
    }
  }

  /** Signs a last checkpoint, waits for what is decided, and gives up the lead. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#checkpoint();
    await this.#term.journal.close();
    await this.appender.close();
  }

  /** Writes slow down for a view that falls behind the live end, but not for one that is rebuilding or has stopped. */
  #laggingViews(): Promise<unknown> | undefined {
    const bound = this.#views.position - MAX_LAG_RECORDS;
    const late = this.#views.projectors.find(
      ({ tip, failure, rebuilding }) => tip.position < bound && !failure && !rebuilding,
    );
    return late?.reach(bound, LAG_WAIT_MS)?.catch(() => {
      late.rebuilding = true;
    });
  }

  #checkpoint(): void {
    const { journal, signingKey } = this.#term;
    if (journal.tip.position === this.#checkpointed || !journal.isOpen) return;
    this.#checkpointed = journal.append([signCheckpoint(journal.tip, signingKey)], Date.now());
  }
}
