import { notFound, unavailable } from '../matrix/errors.js';
import { randomLetters } from '../support/random.js';

const LIFETIME_MS = 180_000;
const MAX_SESSIONS = 1000;

/** A slot in which two devices take turns to leave an encrypted message. */
export interface Rendezvous {
  readonly id: string;
  /** In base64. */
  readonly data: string;
  /** New with every message, even one that repeats the last. */
  readonly etag: string;
  readonly modifiedMs: number;
  readonly expiresMs: number;
}

/** Only in the writer's memory: every node can reach that, and anyone may open a session, so none goes in the log. */
export class RendezvousSessions {
  /** Oldest first. */
  readonly #sessions = new Map<string, Rendezvous>();

  open(data: string, nowMs: number): Rendezvous {
    for (const { id, expiresMs } of this.#sessions.values()) {
      if (expiresMs > nowMs) break;
      this.#sessions.delete(id);
    }
    if (this.#sessions.size >= MAX_SESSIONS) throw unavailable('Too many devices are signing in by QR code');
    return this.write({ id: randomLetters(32), expiresMs: nowMs + LIFETIME_MS }, data, nowMs);
  }

  read(id: string, nowMs: number): Rendezvous {
    const session = this.#sessions.get(id);
    if (!session || session.expiresMs <= nowMs) throw notFound('This rendezvous has ended');
    return session;
  }

  write({ id, expiresMs }: Pick<Rendezvous, 'id' | 'expiresMs'>, data: string, nowMs: number): Rendezvous {
    const session = { id, data, etag: `"${randomLetters(16)}"`, modifiedMs: nowMs, expiresMs };
    this.#sessions.set(id, session);
    return session;
  }

  close({ id }: Rendezvous): void {
    this.#sessions.delete(id);
  }
}
