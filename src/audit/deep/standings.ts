import type { LogRecord } from '../../log/record.js';
import { Finding } from './authenticity.js';

/** Which rooms are partial or being mended, at one point of the log. */
export class Standings {
  readonly partial = new Set<string>();
  readonly mending = new Set<string>();
  readonly #versions = new Map<string, string>();

  /** Call it before a record is checked. The record after a join says whether its state is partial. */
  note({ type, body }: LogRecord, next: LogRecord | undefined): void {
    if (type === 'PduRecorded') {
      this.#versions.set(body.roomId, body.roomVersion);
      if (body.judgedAgain) this.mending.add(body.roomId);
      const begins = next?.type === 'PartialJoinBegun' && next.body.eventId === body.eventId;
      if (begins && body.stateGiven) this.partial.add(body.roomId);
    } else if (type === 'PartialJoinBegun') {
      if (!this.partial.has(body.roomId)) throw new Finding('it follows no join');
    } else if (type === 'EventJudgedAgain' || type === 'PresentStateMended') this.mending.add(body.roomId);
    else if (type === 'GivenStateChecked') {
      this.mending.delete(body.roomId);
      if (body.completes) this.partial.delete(body.roomId);
    }
  }

  versionOf(roomId: string): string {
    const version = this.#versions.get(roomId);
    if (version === undefined) throw new Finding('it mends a room that has no events');
    return version;
  }
}
