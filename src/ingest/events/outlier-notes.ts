import { Verdict } from '../../log/generated/types.js';
import { membershipOf } from '../../matrix/pdu.js';
import { stateSlot } from '../../matrix/state-slot.js';
import type { StoredEvent } from '../../projections/stored-event.js';

const MAX_NOTES = 100_000;

export interface OutlierNote {
  readonly slot: string;
  readonly membership: string | undefined;
}

/** What a state needs to know of the outliers that were just recorded for it, so that it need not read them back. */
export class OutlierNotes {
  readonly #byRoom = new Map<string, Map<string, OutlierNote>>();
  #size = 0;

  /** Hears of every event that is committed. By the next accepted one, the room's notes have served, unless it is partial. */
  note(event: StoredEvent, isPartial = false): void {
    const { roomId, eventId, verdict, pdu } = event;
    if (verdict === Verdict.ACCEPTED && !isPartial) this.forget(roomId);
    else if (verdict === Verdict.REJECTED && this.#byRoom.get(roomId)?.delete(eventId)) this.#size--;
    if (verdict !== Verdict.OUTLIER || pdu.state_key === undefined) return;
    if (this.#size >= MAX_NOTES) this.forget(this.#byRoom.keys().next().value as string);
    const notes = this.#byRoom.get(roomId) ?? new Map<string, OutlierNote>();
    this.#byRoom.set(roomId, notes);
    this.#size += Number(!notes.has(eventId));
    notes.set(eventId, { slot: stateSlot(pdu.type, pdu.state_key), membership: membershipOf(event) });
  }

  /** Undefined says nothing of the event. */
  get(roomId: string, eventId: string): OutlierNote | undefined {
    return this.#byRoom.get(roomId)?.get(eventId);
  }

  forget(roomId: string): void {
    this.#size -= this.#byRoom.get(roomId)?.size ?? 0;
    this.#byRoom.delete(roomId);
  }
}
