import type { LogRecord } from '../../log/record.js';
import { Finding } from './authenticity.js';

/** Which rooms are partial or being mended, at one point of the log. */
export class Standings {
  readonly partial = new Set<string>();
  readonly mending = new Set<string>();
  /** The events whose state is another server's word. */
  readonly given = new Set<string>();
  /** Of the rooms that have such an event. */
  readonly #versions = new Map<string, string>();

  /** Call it before a record is checked. The record after a join says whether its state is partial. */
  note({ type, body }: LogRecord, next: LogRecord | undefined): void {
    if (type === 'PduRecorded' && body.judgedAgain) this.mending.add(body.roomId);
    else if (type === 'PduRecorded' && body.stateGiven) {
      this.given.add(body.eventId);
      this.#versions.set(body.roomId, body.roomVersion);
      if (next?.type === 'PartialJoinBegun' && next.body.eventId === body.eventId) this.partial.add(body.roomId);
    } else if (type === 'PartialJoinBegun') {
      if (!this.partial.has(body.roomId) || !this.given.has(body.eventId)) throw new Finding('it follows no join');
    } else if (type === 'EventJudgedAgain' || type === 'PresentStateMended') this.mending.add(body.roomId);
    else if (type === 'GivenStateChecked') {
      this.mending.delete(body.roomId);
      if (body.completes) this.partial.delete(body.roomId);
    }
  }

  versionOf(roomId: string): string {
    const version = this.#versions.get(roomId);
    if (version === undefined) throw new Finding("it mends a room that has no state on another server's word");
    return version;
  }
}
