import { deferred } from '../../../support/deferred.js';
import { Lanes } from '../../../support/lanes.js';
import { Topic } from '../../context/bus.js';
import type { Homeserver } from '../../context/homeserver.js';

/** A node that dies during a join never says that it has ended. */
const MAX_JOIN_MS = 300_000;

const joinTopic = new Topic<{ roomId: string; underWay: boolean }>('federation.join');

/** The rooms that any node is joining. Their servers send events from the moment that they accept the join. */
export class JoinsUnderWay {
  readonly #lanes = new Lanes();
  readonly #joins = new Map<string, { ended: Promise<void>; end(): void }>();
  readonly #unsubscribe: () => void;

  constructor(readonly server: Homeserver) {
    this.#unsubscribe = server.bus.subscribe(joinTopic, ({ roomId, underWay }) => {
      if (!underWay) this.#joins.get(roomId)?.end();
      else if (!this.#joins.has(roomId)) this.#begin(roomId);
    });
  }

  /** One join at a time for each room. */
  run<T>(roomId: string, join: () => Promise<T>): Promise<T> {
    return this.#lanes.run(roomId, async () => {
      this.server.bus.publish(joinTopic, { roomId, underWay: true });
      try {
        return await join();
      } finally {
        this.server.bus.publish(joinTopic, { roomId, underWay: false });
      }
    });
  }

  /** Undefined if the room is not being joined. */
  ended(roomId: string): Promise<void> | undefined {
    return this.#joins.get(roomId)?.ended;
  }

  /** Undefined if no room is being joined. */
  allEnded(): Promise<unknown> | undefined {
    return this.#joins.size > 0 ? Promise.all([...this.#joins.values()].map(({ ended }) => ended)) : undefined;
  }

  close(): void {
    this.#unsubscribe();
    for (const { end } of this.#joins.values()) end();
  }

  #begin(roomId: string): void {
    const { promise: ended, resolve } = deferred();
    const end = (): void => {
      clearTimeout(timer);
      this.#joins.delete(roomId);
      resolve();
    };
    const timer = setTimeout(end, MAX_JOIN_MS).unref();
    this.#joins.set(roomId, { ended, end });
  }
}
