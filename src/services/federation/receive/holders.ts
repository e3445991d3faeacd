import { setMaxListeners } from 'node:events';
import { LRUCache } from 'lru-cache';
import { serverOf } from '../../../matrix/identifiers.js';
import { asObject } from '../../../matrix/json.js';
import { listedServersOf } from '../../../projections/read/partial-state.js';
import type { Room } from '../../../projections/read/room.js';
import { streamTails } from '../../../projections/views/room-events.js';
import { roomServers } from '../../../projections/views/room-joined.js';
import { atMost } from '../../../support/at-most.js';
import { deferred } from '../../../support/deferred.js';
import { TIMED_OUT, within } from '../../../support/within.js';
import type { Homeserver } from '../../context/homeserver.js';
import { livingFirst } from '../../peers/first-living.js';
import { isAllowedByAcl } from '../acl.js';

const MAX_SERVERS = 10_000;
const FAVOURED_ELDERS = 3;
const RECENT_EVENTS = 20;
/** After each of these with no answer, twice as many servers are asked at once. */
const HEAD_START_MS = 300;
const MAX_AT_ONCE = 64;
const MAX_ASKING_MS = 60_000;

/** Finds the servers that have a room's history, in a room where most are dead. */
export class Holders {
  readonly #lastHelpful = new LRUCache<string, string>(atMost(2000));

  constructor(readonly server: Homeserver) {}

  /**
   * Puts a question to the room's servers, and gives the answers as they come, for as long as the caller takes them.
   * A server for which `ask` throws or gives nothing is passed over. The signal aborts when no more answers are wanted.
   */
  async *answers<Answer>(
    room: Room,
    ask: (holder: string, signal: AbortSignal) => Promise<Answer | undefined>,
    withinMs = MAX_ASKING_MS,
  ): AsyncGenerator<[holder: string, answer: Answer]> {
    const waiting = await this.#likeliestFirst(room);
    const ready: [string, Answer][] = [];
    const enough = new AbortController();
    const signal = AbortSignal.any([enough.signal, this.server.stopping]);
    setMaxListeners(2 * MAX_AT_ONCE, signal);
    const deadlineMs = Date.now() + withinMs;
    let [running, width, wake] = [0, 1, (): void => {}];
    const start = async (holder: string): Promise<void> => {
      running++;
      const isAllowed = await isAllowedByAcl(this.server, room.roomId, holder).catch(() => false);
      const answer = isAllowed ? await ask(holder, signal).catch(() => undefined) : undefined;
      running--;
      if (answer !== undefined) ready.push([holder, answer]);
      wake();
    };
    try {
      while (waiting.length + running + ready.length > 0 && Date.now() < deadlineMs && !signal.aborted) {
        const answer = ready.shift();
        if (answer) {
          yield answer;
          continue;
        }
        const { promise, resolve } = deferred();
        wake = resolve;
        for (const holder of waiting.splice(0, width - running)) void start(holder);
        if ((await within(HEAD_START_MS, promise)) === TIMED_OUT) width = Math.min(2 * width, MAX_AT_ONCE);
      }
    } finally {
      enough.abort();
    }
  }

  helped(roomId: string, holder: string): void {
    this.#lastHelpful.set(roomId, holder);
  }

  /**
   * The server that helped last, then those of the creator and the powerful, who have usually been there longest, and
   * those that spoke lately. The rest follow with the largest first. Any that is known to be down goes last.
   */
  async #likeliestFirst(room: Room): Promise<string[]> {
    const { server } = this;
    const { roomId } = room;
    const [create, levels, cells, tail] = await Promise.all([
      room.get('m.room.create'),
      room.get('m.room.power_levels'),
      server.views.scan(roomServers, { prefix: [roomId], limit: MAX_SERVERS }),
      server.views.get(streamTails, [roomId]),
    ]);
    const recent = await server.rooms.eventsAt(tail?.entries.slice(-RECENT_EVENTS).map(([position]) => position) ?? []);
    const elders = [create?.pdu.sender ?? '', ...Object.keys(asObject(levels?.pdu.content.users) ?? {})];
    const favoured = [...elders.slice(0, FAVOURED_ELDERS), ...recent.reverse().map(({ pdu }) => pdu.sender), ...elders];
    const present = new Set(cells.sort((a, b) => b.value - a.value).map(({ key }) => key[1]));
    for (const name of await listedServersOf(server.views, roomId)) present.add(name);
    present.delete(server.serverName);
    const names = new Set([this.#lastHelpful.get(roomId) ?? '', ...favoured.map(serverOf), ...present]);
    return livingFirst(
      server,
      [...names].filter((name) => present.has(name)),
    );
  }
}
