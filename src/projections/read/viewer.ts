import { Verdict } from '../../log/generated/types.js';
import type { JsonObject } from '../../matrix/json.js';
import { membershipOf } from '../../matrix/pdu.js';
import { redact } from '../../matrix/redaction.js';
import { roomVersion } from '../../matrix/room-versions.js';
import { historyVisibilityOf, maySee, type Standpoint } from '../../matrix/visibility.js';
import type { Root } from '../../statetree/node.js';
import { isInTimeline } from '../pdu-record.js';
import type { StoredEvent } from '../stored-event.js';
import { ignoredUsers } from '../views/account-data.js';
import { accounts } from '../views/accounts.js';
import { type Membership, memberships } from '../views/memberships.js';
import { aggregatedRooms } from '../views/relations.js';
import { streamTails } from '../views/room-events.js';
import { bundleAggregations } from './aggregations.js';
import { type Extras, toClientEvent, toClientJson } from './client-event.js';
import { precedesStay } from './past-stay.js';
import type { Presenter, PresentOptions } from './presenter.js';
import type { Rooms } from './rooms.js';

/** How the user stood at an event from outside their present stay. */
interface Absence {
  readonly membership: string;
  /** The sender's account was erased, and the user was not there to receive the event. */
  readonly erased: boolean;
}

const withoutContent = (event: StoredEvent): StoredEvent => ({
  ...event,
  pdu: redact(event.pdu, roomVersion(event.roomVersion)),
});

const refersToOthers = ({ replacesState, redactedBy }: StoredEvent): unknown => replacesState ?? redactedBy;

const joinedThroughout = (own: Membership | undefined, { position, verdict }: StoredEvent): boolean =>
  own?.membership === 'join' && verdict === Verdict.ACCEPTED && position >= own.joinedAt;

/** Events as one local user may see them. Every way of reading events goes through one, made for that request. */
export class Viewer implements Presenter {
  readonly #standpoints = new Map<Root, Promise<Standpoint>>();
  #ignored: Promise<ReadonlySet<string>> | undefined;

  constructor(
    readonly rooms: Rooms,
    readonly userId: string,
    readonly deviceId?: string,
  ) {}

  ignoringNobody(): this {
    this.#ignored = Promise.resolve(new Set());
    return this;
  }

  ignored(): Promise<ReadonlySet<string>> {
    this.#ignored ??= ignoredUsers(this.rooms.views, this.userId);
    return this.#ignored;
  }

  /** Those of the events, all of one room, that history visibility lets the user see, less ignored users' messages. */
  async visible(events: readonly StoredEvent[]): Promise<StoredEvent[]> {
    const roomId = events[0]?.roomId;
    if (roomId === undefined) return [];
    const own = await this.rooms.views.get(memberships, [this.userId, roomId]);
    const ignored = await this.ignored();
    const candidates = events.filter(
      ({ verdict, pdu }) => isInTimeline(verdict) && (pdu.state_key !== undefined || !ignored.has(pdu.sender)),
    );
    if (own?.membership === 'join' && !(await this.rooms.views.get(streamTails, [roomId]))?.everRestricted) {
      return candidates;
    }
    const allowed = await Promise.all(candidates.map((event) => this.#maySee(event, own)));
    return candidates.filter((_, index) => allowed[index]);
  }

  /** The events, all of one room, in the form that clients get. It does not check visibility. */
  present(events: readonly StoredEvent[], options: PresentOptions = {}): Promise<JsonObject[]> {
    return this.#present(events, options, toClientEvent);
  }

  /** As `present`, with each event as JSON. */
  presentAsJson(events: readonly StoredEvent[], options: PresentOptions): Promise<string[]> {
    return this.#present(events, options, toClientJson);
  }

  async #present<T>(
    events: readonly StoredEvent[],
    options: PresentOptions,
    show: (event: StoredEvent, extras: Extras) => T,
  ): Promise<T[]> {
    const roomId = events[0]?.roomId;
    if (roomId === undefined) return [];
    const { asState, omitRoomId } = options;
    const related = events.some(refersToOthers) ? await this.#related(events, asState) : undefined;
    let absences: ReadonlyMap<StoredEvent, Absence> | undefined;
    let bundles: ReadonlyMap<StoredEvent, JsonObject> | undefined;
    if (!asState) {
      const own = await this.rooms.views.get(memberships, [this.userId, roomId]);
      const outside = events.filter((event) => !joinedThroughout(own, event));
      if (outside.length > 0) absences = await this.#absences(outside);
      if (options.bundle !== 'nothing' && (await this.rooms.views.get(aggregatedRooms, [roomId]))) {
        bundles = await bundleAggregations(this, events, options);
      }
    }
    const nowMs = Date.now();
    return events.map((event) => {
      const unsigned: JsonObject = { age: nowMs - event.pdu.origin_server_ts };
      if (event.deviceId && event.deviceId === this.deviceId && event.pdu.sender === this.userId) {
        unsigned.transaction_id = event.txnId;
      }
      const absence = absences?.get(event);
      if (!asState) unsigned.membership = absence?.membership ?? 'join';
      if (absence?.erased) return show(withoutContent(event), { unsigned, omitRoomId });
      const bundle = bundles?.get(event);
      if (bundle) unsigned['m.relations'] = bundle;
      return show(event, { unsigned, related, omitRoomId });
    });
  }

  async #related(events: readonly StoredEvent[], asState = false): Promise<Map<string, StoredEvent> | undefined> {
    const eventIds: string[] = [];
    const replacing: StoredEvent[] = [];
    for (const event of events) {
      if (event.replacesState) replacing.push(event);
      if (event.redactedBy) eventIds.push(event.redactedBy);
    }
    if (replacing.length > 0) {
      for (const { replacesState } of await this.#witnessed(replacing, asState)) eventIds.push(replacesState as string);
    }
    if (eventIds.length === 0) return undefined;
    const found = await this.rooms.events(eventIds);
    // That an event was redacted is plain to see. The reason is only for those who may see the redaction.
    const redactions = found.filter(({ pdu }) => pdu.type === 'm.room.redaction' && pdu.content.reason !== undefined);
    const shown = new Set(await this.visible(redactions));
    const withheld = new Set(redactions.filter((event) => !shown.has(event)));
    return new Map(found.map((event) => [event.eventId, withheld.has(event) ? withoutContent(event) : event]));
  }

  /**
   * The changes of state whose previous content the user may have. The present state is shown whenever it was set, but
   * what it replaced is history. A list of state can be long, so its events are not judged one by one.
   */
  async #witnessed(changes: readonly StoredEvent[], asState: boolean): Promise<readonly StoredEvent[]> {
    const { roomId } = changes[0] as StoredEvent;
    const own = await this.rooms.views.get(memberships, [this.userId, roomId]);
    if (own?.membership === 'join' && !(await this.rooms.views.get(streamTails, [roomId]))?.everRestricted) {
      return changes;
    }
    const allowed = await Promise.all(
      changes.map(
        (event) =>
          joinedThroughout(own, event) ||
          (event.pdu.type === 'm.room.member' && event.pdu.state_key === this.userId) ||
          (!asState && this.#maySee(event, own)),
      ),
    );
    return changes.filter((_, index) => allowed[index]);
  }

  async #absences(events: readonly StoredEvent[]): Promise<Map<StoredEvent, Absence>> {
    const senderKeys = events.map(({ pdu }) => [pdu.sender] as const);
    const [senders, held] = await Promise.all([
      this.rooms.views.getMany(accounts, senderKeys),
      Promise.all(events.map((event) => this.#membershipAt(event))),
    ]);
    return new Map(
      events.map((event, index) => {
        const membership = held[index] as string;
        return [event, { membership, erased: membership !== 'join' && senders[index]?.erased === true }];
      }),
    );
  }

  async #maySee(event: StoredEvent, own: Membership | undefined): Promise<boolean> {
    const before = await this.#standpointBefore(event);
    if (!before) return false;
    return (
      maySee(this.userId, event, before, false) ||
      maySee(this.userId, event, before, await this.#joinedAfter(event, own))
    );
  }

  /** Whether the user joined the room at any point after the event. */
  async #joinedAfter(event: StoredEvent, own: Membership | undefined): Promise<boolean> {
    if (!own?.joinedAt || own.forgotten) return false;
    if (own.leftAt === 0 || event.position < own.leftAt) return true;
    // What arrived after the user went is in their past only if it is history, and the graph puts it there.
    return event.verdict === Verdict.BACKFILLED && precedesStay(this.rooms, event, this.userId, own);
  }

  async #membershipAt(event: StoredEvent): Promise<string> {
    if (event.pdu.type === 'm.room.create') return 'leave';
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
