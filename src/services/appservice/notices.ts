import type { JsonObject } from '../../matrix/json.js';
import { Presence } from '../sync/live/presence.js';
import { Typing } from '../sync/live/typing.js';
import type { UserPresence } from '../sync/live/user-presence.js';
import type { Interest } from './interest.js';
import type { Item } from './transaction.js';

const MAX_WAITING = 10_000;
const NOBODY: ReadonlySet<string> = new Set();

type Describe = () => Promise<JsonObject | undefined>;

/** The typing and presence that concern a service. A change replaces an earlier one that has not gone out yet. */
export class Notices {
  readonly #waiting = new Map<string, Describe>();
  #wake = (): void => {};

  constructor(readonly interest: Interest) {}

  async *batches(size: number, signal: AbortSignal): AsyncGenerator<Item[], void> {
    const { server } = this.interest;
    const onTyping = ({ roomId }: { roomId: string }): void => this.#note(roomId, () => this.#typingIn(roomId));
    const onPresence = (user: UserPresence): void => this.#note(user.userId, () => this.#presenceOf(user));
    const onAbort = (): void => this.#wake();
    server.service(Typing).listeners.add(onTyping);
    server.service(Presence).listeners.add(onPresence);
    signal.addEventListener('abort', onAbort);
    try {
      while (!signal.aborted) {
        if (this.#waiting.size === 0) {
          await new Promise<void>((resolve) => {
            this.#wake = resolve;
          });
        }
        const items: Item[] = [];
        for (const [key, describe] of this.#waiting) {
          this.#waiting.delete(key);
          const event = await describe();
          if (event && items.push({ list: 'ephemeral', event }) >= size) break;
        }
        if (items.length > 0) yield items;
      }
    } finally {
      server.service(Typing).listeners.delete(onTyping);
      server.service(Presence).listeners.delete(onPresence);
      signal.removeEventListener('abort', onAbort);
    }
  }

  #note(key: string, describe: Describe): void {
    if (this.#waiting.size < MAX_WAITING) this.#waiting.set(key, describe);
    this.#wake();
  }

  async #typingIn(roomId: string): Promise<JsonObject | undefined> {
    if (!(await this.interest.inRoom(roomId))) return undefined;
    const event = this.interest.server.service(Typing).eventFor(roomId, undefined, NOBODY);
    return { type: 'm.typing', room_id: roomId, content: event?.content ?? { user_ids: [] } };
  }

  async #presenceOf(user: UserPresence): Promise<JsonObject | undefined> {
    let concerns = this.interest.service.hasUser(user.userId);
    for (const roomId of user.roomIds) concerns ||= await this.interest.inRoom(roomId);
    return concerns ? { type: 'm.presence', sender: user.userId, content: user.content() } : undefined;
  }
}
