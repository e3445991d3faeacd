import { LRUCache } from 'lru-cache';
import { sendEvent } from '../../ingest/deciders/send.js';
import { MatrixError, notFound, unavailable } from '../../matrix/errors.js';
import { timeline } from '../../projections/views/room-events.js';
import { scanAll } from '../../store/reader.js';
import { randomLetters } from '../../support/random.js';
import type { Homeserver } from '../context/homeserver.js';
import { joinsOf, roomsOf } from './rooms-of.js';

const MAX_RUNNING = 10;
const MAX_REMEMBERED = 100;
const MAX_FAILURES_LISTED = 1000;

interface Order {
  readonly userId: string;
  /** Redacts where the user cannot. */
  readonly adminId: string;
  /** Empty for all the user's rooms. */
  readonly roomIds: readonly string[];
  readonly reason: string | undefined;
  /** Of events in each room, latest first. */
  readonly limit: number;
}

interface Job {
  status: 'active' | 'complete' | 'failed';
  readonly failed_redactions: Record<string, string>;
}

/** Redacts what a user has sent. A job lives in one node's memory, and ordering it again takes up what is left. */
export class UserRedactions {
  readonly #jobs = new LRUCache<string, Job>({ max: MAX_REMEMBERED });
  readonly #running = new Set<Promise<void>>();

  constructor(readonly server: Homeserver) {}

  /** Returns the job's ID. */
  start(order: Order): string {
    if (this.#running.size >= MAX_RUNNING) throw unavailable('Too many users are being redacted already');
    const [id, job]: [string, Job] = [randomLetters(16), { status: 'active', failed_redactions: {} }];
    this.#jobs.set(id, job);
    const running = this.#run(order, job)
      .catch((err) => {
        job.status = 'failed';
        this.server.logger.warn({ err, userId: order.userId }, "Not all of a user's events were redacted");
      })
      .finally(() => this.#running.delete(running));
    this.#running.add(running);
    return id;
  }

  status(id: string): Job {
    const job = this.#jobs.get(id);
    if (!job) throw notFound('This node knows no such redaction');
    return job;
  }

  close(): Promise<unknown> {
    return Promise.all(this.#running);
  }

  async #run(order: Order, job: Job): Promise<void> {
    const { server } = this;
    const { userId } = order;
    const joined = (await joinsOf(server, userId)).map(({ roomId }) => roomId);
    const all = [...joined, ...(await roomsOf(server, userId, ['leave', 'ban']))];
    for (const roomId of order.roomIds.length > 0 ? order.roomIds : all) {
      await this.#inRoom(
        order,
        job,
        roomId,
        server.isLocal(userId) && joined.includes(roomId) ? userId : order.adminId,
      );
    }
    job.status = 'complete';
  }

  async #inRoom({ userId, reason, limit }: Order, job: Job, roomId: string, sender: string): Promise<void> {
    const { server } = this;
    let tried = 0;
    for await (const { key, value } of scanAll(server.views, timeline, { prefix: [roomId], reverse: true })) {
      server.stopping.throwIfAborted();
      const [type, author] = value;
      if (author !== userId || type === 'm.room.redaction') continue;
      const [event] = await server.rooms.eventsAt([key[2]]);
      // Other state is the room's own, whoever set it.
      if (!event || event.redactedBy || (event.pdu.state_key !== undefined && event.pdu.state_key !== userId)) continue;
      if (++tried > limit) return;
      const request = {
        roomId,
        sender,
        type: 'm.room.redaction',
        redacts: event.eventId,
        content: reason ? { reason } : {},
      };
      await server.submit(sendEvent, request).catch((error) => {
        if (!(error instanceof MatrixError) || error.status >= 500) throw error;
        const failures = job.failed_redactions;
        if (Object.keys(failures).length < MAX_FAILURES_LISTED) failures[event.eventId] = error.message;
      });
    }
  }
}
