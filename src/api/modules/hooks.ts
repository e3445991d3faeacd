import type { EventGate } from '../../ingest/term.js';
import { Verdict } from '../../log/generated/types.js';
import type { LogRecord } from '../../log/record.js';
import { forbidden } from '../../matrix/errors.js';
import type { RoomEvent } from '../../matrix/pdu.js';
import { pduOf } from '../../projections/pdu-record.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { messageOf } from '../../support/operator-error.js';
import { TIMED_OUT, within } from '../../support/within.js';
import type { HookEvent, Observer, VetoHook } from './module.js';

// Each hang holds a room for the whole timeout, so a hook that keeps hanging is no longer asked.
const MAX_HANGS_IN_A_ROW = 3;
const MAX_RUNNING_OBSERVATIONS = 1000;

export interface HookOwner {
  run<T>(work: () => T): Promise<Awaited<T>>;
  alarm(message: string, error?: unknown): void;
}

interface Veto {
  readonly owner: HookOwner;
  readonly hook: VetoHook;
  readonly refuseOnFailure: boolean;
  hangs: number;
}

interface Observation {
  readonly owner: HookOwner;
  readonly observer: Observer;
  running: number;
}

/** The event hooks that are loaded now. With none, an event pays nothing for them. */
export class Hooks {
  readonly #vetoes = new Set<Veto>();
  readonly #observations = new Set<Observation>();
  #stopListening: (() => void) | undefined;

  constructor(readonly server: Homeserver) {}

  readonly gate: EventGate = (event) => (this.#vetoes.size === 0 ? undefined : this.#askAll(event));

  addVeto(owner: HookOwner, hook: VetoHook, refuseOnFailure: boolean): () => void {
    const veto = { owner, hook, refuseOnFailure, hangs: 0 };
    this.#vetoes.add(veto);
    return () => this.#vetoes.delete(veto);
  }

  addObserver(owner: HookOwner, observer: Observer): () => void {
    const observation = { owner, observer, running: 0 };
    this.#observations.add(observation);
    this.#stopListening ??= this.server.views.onRecords((records) => {
      if (this.server.isLeader) setImmediate(() => this.#observe(records));
    });
    return () => {
      this.#observations.delete(observation);
      if (this.#observations.size > 0) return;
      this.#stopListening?.();
      this.#stopListening = undefined;
    };
  }

  async #askAll(event: RoomEvent): Promise<void> {
    for (const veto of [...this.#vetoes]) {
      const reason = await this.#ask(veto, event);
      if (reason !== undefined) throw forbidden(reason);
    }
  }

  async #ask(veto: Veto, event: RoomEvent): Promise<string | undefined> {
    const { owner, hook } = veto;
    const onFailure = veto.refuseOnFailure ? 'A module of this server could not check the event' : undefined;
    if (veto.hangs >= MAX_HANGS_IN_A_ROW) return onFailure;
    try {
      const asking = owner.run(() => hook(this.#copy(event)));
      const answer = await within(this.server.settings.modules.hook_timeout_ms, asking);
      veto.hangs = answer === TIMED_OUT ? veto.hangs + 1 : 0;
      if (answer !== TIMED_OUT) return answer?.refuse === undefined ? undefined : String(answer.refuse);
      const setAside = veto.hangs >= MAX_HANGS_IN_A_ROW ? ', and is not asked again until its module is reloaded' : '';
      owner.alarm(`A hook did not answer in time${setAside}`);
    } catch (error) {
      owner.alarm(`A hook threw: ${messageOf(error)}`, error);
    }
    return onFailure;
  }

  #observe(records: readonly LogRecord[]): void {
    for (const record of records) {
      if (record.type !== 'PduRecorded' || record.body.verdict !== Verdict.ACCEPTED) continue;
      const event = { eventId: record.body.eventId, roomId: record.body.roomId, pdu: pduOf(record) };
      for (const observation of this.#observations) void this.#tell(observation, event);
    }
  }

  async #tell(observation: Observation, event: RoomEvent): Promise<void> {
    const { owner, observer } = observation;
    if (observation.running >= MAX_RUNNING_OBSERVATIONS) return owner.alarm('An observer is behind, and misses events');
    observation.running++;
    await owner
      .run(() => observer(this.#copy(event)))
      .catch((error: unknown) => owner.alarm(`An observer threw: ${messageOf(error)}`, error));
    observation.running--;
  }

  #copy({ eventId, roomId, pdu }: RoomEvent): HookEvent {
    const { type, sender, state_key: stateKey } = pdu;
    const content = JSON.parse(JSON.stringify(pdu.content));
    return { eventId, roomId, type, sender, stateKey, content, local: this.server.isLocal(sender) };
  }
}
