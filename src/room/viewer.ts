import { Verdict } from '../log/generated/types.js';
import type { JsonObject } from '../matrix/json.js';
import { membershipOf } from '../matrix/pdu.js';
import { historyVisibilityOf, maySee, type Standpoint } from '../matrix/visibility.js';
import { isInTimeline } from '../projections/pdu-record.js';
import type { StoredEvent } from '../projections/stored-event.js';
import { type Membership, memberships } from '../projections/views/memberships.js';
import { streamTails } from '../projections/views/room-events.js';
import type { Root } from '../statetree/node.js';
import { toClientEvent } from './client-event.js';
import type { Rooms } from './rooms.js';

export interface PresentOptions {
  /** Sync leaves `room_id` out. */
  readonly omitRoomId?: boolean;
  /** For lists of state: no `unsigned.membership` and no bundled aggregations. */
  readonly asState?: boolean;
}

const joinedThroughout = (own: Membership | undefined, { position, verdict }: StoredEvent): boolean =>
  own?.membership === 'join' && verdict === Verdict.ACCEPTED && position >= own.joinedAt;

/** Events as one local user may see them. Every way of reading events goes through one, made for that request. */
export class Viewer {
  readonly #standpoints = new Map<Root, Promise<Standpoint>>();

  constructor(
    readonly rooms: Rooms,
    readonly userId: string,
    readonly deviceId?: string,
  ) {}

  /** Those of the events, all of one room, that history visibility lets the user see. */
  async visible(events: readonly StoredEvent[]): Promise<StoredEvent[]> {
    const roomId = events[0]?.roomId;
    if (roomId === undefined) return [];
    const own = await this.rooms.views.get(memberships, [this.userId, roomId]);
    const candidates = events.filter(({ verdict }) => isInTimeline(verdict));
    if (own?.membership === 'join' && !(await this.rooms.views.get(streamTails, [roomId]))?.everRestricted) {
      return candidates;
    }
    const allowed = await Promise.all(
      candidates.map((event) => joinedThroughout(own, event) || this.#maySee(event, own)),
    );
    return candidates.filter((_, index) => allowed[index]);
  }

  /** The events, all of one room, in the form that clients get. It does not check visibility. */
  async present(events: readonly StoredEvent[], options: PresentOptions = {}): Promise<JsonObject[]> {
    const roomId = events[0]?.roomId;
    if (roomId === undefined) return [];
    const own = options.asState ? undefined : await this.rooms.views.get(memberships, [this.userId, roomId]);
    const relatedIds = events.flatMap(({ replacesState, redactedBy }) =>
      [replacesState ?? [], redactedBy ?? []].flat(),
    );
    const related = new Map((await this.rooms.events(relatedIds)).map((event) => [event.eventId, event]));
    const nowMs = Date.now();
    const presented: JsonObject[] = [];
    for (const event of events) {
      const unsigned: JsonObject = { age: nowMs - event.pdu.origin_server_ts };
      if (event.deviceId && event.deviceId === this.deviceId && event.pdu.sender === this.userId) {
        unsigned.transaction_id = event.txnId;
      }
      if (!options.asState)
        unsigned.membership = joinedThroughout(own, event) ? 'join' : await this.#membershipAt(event);
      presented.push(toClientEvent(event, { unsigned, related, omitRoomId: options.omitRoomId }));
    }
    return presented;
  }

  async #maySee(event: StoredEvent, own: Membership | undefined): Promise<boolean> {
    const before = await this.#standpointBefore(event);
    const stayed = own !== undefined && own.joinedAt > 0 && !own.forgotten;
    const joinedLater =
      stayed && (own.leftAt === 0 || event.position < own.leftAt || event.verdict === Verdict.BACKFILLED);
    return before !== undefined && maySee(this.userId, event, before, joinedLater);
  }

  async #membershipAt(event: StoredEvent): Promise<string> {
    const own = event.pdu.state_key === this.userId ? membershipOf(event) : undefined;
    return own ?? (await this.#standpointBefore(event))?.membership ?? 'leave';
  }

  async #standpointBefore(event: StoredEvent): Promise<Standpoint | undefined> {
    const room = await this.rooms.atEvent(event, 'before');
    if (!room) return undefined;
    let standpoint = this.#standpoints.get(room.root);
    if (!standpoint) {
      standpoint = Promise.all([room.get('m.room.history_visibility'), room.membership(this.userId)]).then(
        ([setting, membership]) => ({ visibility: historyVisibilityOf(setting), membership }),
      );
      this.#standpoints.set(room.root, standpoint);
    }
    return standpoint;
  }
}
