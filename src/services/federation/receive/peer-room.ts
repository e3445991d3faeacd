import { MatrixError } from '../../../matrix/errors.js';
import { MAX_EVENT_BYTES } from '../../../matrix/event-format.js';
import { isEventId } from '../../../matrix/identifiers.js';
import { asArray, asObject, type JsonObject } from '../../../matrix/json.js';
import { authEventIds, prevEventIds, type RoomEvent } from '../../../matrix/pdu.js';
import { eventPositions } from '../../../projections/views/room-events.js';
import { inSlices } from '../../../support/slices.js';
import type { Homeserver } from '../../context/homeserver.js';
import { FederationClient, type FederationRequest, RemoteError } from '../../peers/client.js';
import type { OnKeyless } from './check-pdus.js';
import { candidatesOf, checkPdus, type RoomRef } from './check-pdus.js';
import { requestLarge } from './large-answer.js';
import { reachable } from './ordering.js';
import { storeOutliers, storeState } from './outliers.js';
import { StateTurns } from './state-turns.js';

const REQUEST_TIMEOUT_MS = 20_000;
const MAX_ANSWER_BYTES = 16 * 1024 * 1024;
/** With room for escapes, for `unsigned`, and for a server that gives a few more than were asked for. */
const bytesFor = (events: number): number => (events + 16) * MAX_EVENT_BYTES;
const MAX_REQUESTS = 300;
const MAX_WORK_MS = 240_000;
const MAX_AUTH_CHAIN = 10_000;
/** One request for a whole state is cheaper than one for each event, once more than this many are unknown. */
const singlesWorthAsking = (stateSize: number): number => Math.min(Math.max(50, stateSize / 10), MAX_SINGLE_EVENTS);
const MAX_SINGLE_EVENTS = 5000;
const WHOLE_STATE_PATIENCE_MS = 30_000;
const PARALLEL_REQUESTS = 5;

export const federationPath = (name: string, ...parts: string[]): string =>
  `/_matrix/federation/${[name, ...parts.map(encodeURIComponent)].join('/')}`;

/** For a step whose failure only means that there is less to go on. A failure of this server's own writer is thrown. */
export function orNothing(error: unknown): [] {
  if (error instanceof RemoteError || (error instanceof MatrixError && error.status < 503)) return [];
  throw error;
}

/** For a request whose refusal is final. Any failure that asking again might mend is thrown. */
function orNothingIfRefused(error: unknown): [] {
  const status = error instanceof RemoteError ? error.remoteStatus : 0;
  if (status >= 400 && status < 500 && ![401, 408, 429].includes(status)) return [];
  throw error;
}

/** A stretch of a room's graph. */
export interface Page {
  readonly events: readonly RoomEvent[];
  /** Those that are well formed and lack a valid signature. They only show how the others hang together. */
  readonly unverified: readonly RoomEvent[];
}

export const orEmptyPage = (error: unknown): Page => ({ events: orNothing(error), unverified: [] });

/** What one other server has of a room, for one piece of work with a budget. All that it returns is checked. */
export class PeerRoom {
  #requests = 0;
  #singles = 0;
  readonly #deadlineMs = Date.now() + MAX_WORK_MS;

  constructor(
    readonly server: Homeserver,
    readonly destination: string,
    readonly room: RoomRef,
    readonly signal: AbortSignal = server.stopping,
    readonly onKeyless?: OnKeyless,
  ) {}

  /** Ancestors of `latest`, back to the events that this server has. `wantedIds` are their missing `prev_events`. */
  async missingEvents(
    latestIds: readonly string[],
    wantedIds: readonly string[],
    earliestIds: readonly string[],
    limit: number,
  ): Promise<Page> {
    const body = { earliest_events: [...earliestIds], latest_events: [...latestIds], limit, min_depth: 0 };
    const path = federationPath('v1/get_missing_events', this.room.roomId);
    const { events } = await this.#ask({ method: 'POST', path, body, maxBytes: bytesFor(limit) });
    return this.#page(asArray(events).slice(-limit), wantedIds);
  }

  /** These events and their ancestors. */
  async history(eventIds: readonly string[], limit: number): Promise<Page> {
    const query = { v: [...eventIds], limit: String(limit) };
    const { pdus } = await this.#ask({
      method: 'GET',
      path: federationPath('v1/backfill', this.room.roomId),
      query,
      maxBytes: bytesFor(limit),
    });
    return this.#page(asArray(pdus).slice(0, 2 * limit), eventIds);
  }

  /** Those of the events that the server gives, one request each. It throws unless each is given or refused. */
  async events(eventIds: readonly string[]): Promise<RoomEvent[]> {
    const one = async (eventId: string): Promise<RoomEvent[]> => {
      // Single events have a budget of their own.
      if (++this.#singles <= MAX_SINGLE_EVENTS) this.#requests--;
      const { pdus } = await this.#ask({
        method: 'GET',
        path: federationPath('v1/event', eventId),
        maxBytes: bytesFor(1),
      });
      return (await this.#check(asArray(pdus).slice(0, 1))).filter((event) => event.eventId === eventId);
    };
    const found: RoomEvent[] = [];
    const fetchAll = async (slice: readonly string[]): Promise<void> => {
      found.push(...(await Promise.all(slice.map((eventId) => one(eventId).catch(orNothingIfRefused)))).flat());
    };
    await inSlices(eventIds, fetchAll, PARALLEL_REQUESTS);
    return found;
  }

  /** Records the missing auth events of an event, and theirs, as outliers. */
  async storeAuthEvents(eventId: string, missingIds: readonly string[]): Promise<void> {
    const chain = await this.#ask({ method: 'GET', path: federationPath('v1/event_auth', this.room.roomId, eventId) })
      .then(({ auth_chain }) => this.#check(asArray(auth_chain).slice(0, MAX_AUTH_CHAIN)))
      .catch(orNothing);
    const restIds = missingIds.filter((id) => !chain.some((event) => event.eventId === id));
    const rest = await this.events(restIds).catch(orNothing);
    await storeOutliers(this.server, this.room, reachable([...chain, ...rest], missingIds, authEventIds));
  }

  /** Records an event and the state before it as outliers. Returns the IDs of that state. */
  async storeStateBefore(eventId: string): Promise<string[]> {
    const { server, room } = this;
    const answer = await this.#ask(this.#stateAt('v1/state_ids', eventId));
    const stateIds = asArray(answer.pdu_ids).filter(isEventId);
    const singly = await this.fetchListed(eventId, stateIds, asArray(answer.auth_chain_ids).filter(isEventId));
    const events = [...singly, ...(await this.events(await this.unknownAmong([eventId])))];
    await storeOutliers(server, room, events);

    // An event's auth events need not be in the state before it.
    const event = events.find((one) => one.eventId === eventId);
    const missingIds = event ? await this.unknownAmong(authEventIds(event.pdu)) : [];
    if (event && missingIds.length > 0) {
      await this.storeAuthEvents(eventId, missingIds);
      await storeOutliers(server, room, [event]);
    }
    return stateIds;
  }

  /** Gets the unknown events of the state before an event. Many are recorded as they come, and a few are returned. */
  async fetchListed(eventId: string, stateIds: readonly string[], chainIds: readonly string[]): Promise<RoomEvent[]> {
    const { server, room } = this;
    const unknown = await this.unknownAmong([...stateIds, ...chainIds]);
    const oneByOne = async (eventIds: readonly string[]): Promise<RoomEvent[] | undefined> =>
      eventIds.length > singlesWorthAsking(stateIds.length)
        ? undefined
        : this.events(eventIds).catch((error: unknown) => void orNothing(error));
    const whole = async (): Promise<RoomEvent[]> => {
      const rest = await this.unknownAmong(unknown);
      const afterAll = rest.length < unknown.length && (await oneByOne(rest));
      if (afterAll) return afterAll;
      const download = async (): Promise<unknown> =>
        storeState(
          server,
          room,
          await requestLarge(server, this.#spend(this.#stateAt('v1/state', eventId))),
          'pdus',
          this.onKeyless,
        );
      await server.service(StateTurns).download(this.destination, download);
      return [];
    };
    // A state is recorded for good, so a hole left by a lost request would reject valid events for good.
    return (
      (await oneByOne(unknown)) ??
      (await server.service(StateTurns).run(`whole ${room.roomId}`, WHOLE_STATE_PATIENCE_MS, whole))
    );
  }

  #stateAt(name: string, eventId: string): Omit<FederationRequest, 'destination'> {
    return { method: 'GET', path: federationPath(name, this.room.roomId), query: { event_id: eventId } };
  }

  async unknownAmong(eventIds: readonly string[]): Promise<string[]> {
    const unknown: string[] = [];
    await inSlices([...new Set(eventIds)], async (slice) => {
      const keys = slice.map((eventId) => [eventId] as const);
      const positions = await this.server.views.getMany(eventPositions, keys);
      unknown.push(...slice.filter((_, index) => positions[index] === undefined));
    });
    return unknown;
  }

  async #page(pdus: readonly unknown[], wantedIds: readonly string[]): Promise<Page> {
    const checked = await this.#check(pdus);
    const verified = new Set(checked.map(({ eventId }) => eventId));
    const formed = checked.length < pdus.length ? await candidatesOf(this.room, pdus, (pdu) => pdu) : [];
    const others = formed.filter(({ eventId }) => !verified.has(eventId));
    return {
      events: reachable(checked, wantedIds, prevEventIds, others),
      unverified: reachable(others, wantedIds, prevEventIds, checked),
    };
  }

  #check(pdus: readonly unknown[]): Promise<RoomEvent[]> {
    return checkPdus(this.server, this.room, pdus, undefined, this.onKeyless);
  }

  async #ask(request: Omit<FederationRequest, 'destination'>): Promise<JsonObject> {
    const limits = { timeoutMs: REQUEST_TIMEOUT_MS, maxBytes: MAX_ANSWER_BYTES };
    return asObject(await this.server.service(FederationClient).request({ ...limits, ...this.#spend(request) })) ?? {};
  }

  #spend(request: Omit<FederationRequest, 'destination'>): FederationRequest {
    if (++this.#requests > MAX_REQUESTS || Date.now() > this.#deadlineMs) {
      throw new MatrixError(502, 'M_UNKNOWN', `Too much has been asked of ${this.destination}`);
    }
    return { ...request, destination: this.destination, signal: this.signal };
  }
}
