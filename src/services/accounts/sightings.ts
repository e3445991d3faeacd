import { recordSighting } from '../../ingest/deciders/sessions.js';
import { type Sighting, sightings } from '../../projections/views/accounts.js';
import { inParallel } from '../../support/in-parallel.js';
import type { Homeserver } from '../context/homeserver.js';

const MAX_NOTED = 50_000;
const RECORD_EVERY_MS = 3_600_000;

interface Noted {
  readonly userId: string;
  readonly deviceId: string;
  readonly seen: Sighting;
}

/** Notes which devices are in use, so that a request pays for a look in a map and the log for a record an hour. */
export class SightingNotes {
  #noted = new Map<string, Noted>();

  constructor(readonly server: Homeserver) {}

  wants(tokenHash: string): boolean {
    return !this.#noted.has(tokenHash) && this.#noted.size < MAX_NOTED;
  }

  note(tokenHash: string, noted: Noted): void {
    this.#noted.set(tokenHash, noted);
  }

  async record(nowMs = Date.now()): Promise<void> {
    const all = this.#noted;
    this.#noted = new Map();
    await inParallel(all.values(), async (noted) => {
      const last = await this.server.views.get(sightings, [noted.userId, noted.deviceId]);
      if (!last || nowMs - last.timeMs >= RECORD_EVERY_MS) await this.server.submit(recordSighting, noted);
    });
  }
}
