import { authEventSlots } from '../../../dist/matrix/auth/auth-events.js';
import { authorise } from '../../../dist/matrix/auth/authorise.js';
import { hashAndSign } from '../../../dist/matrix/event-signing.js';
import { serverOf } from '../../../dist/matrix/identifiers.js';
import { authEventIds, prevEventIds } from '../../../dist/matrix/pdu.js';
import { resolveState } from '../../../dist/matrix/resolution/resolve.js';
import { stateSlot } from '../../../dist/matrix/state-slot.js';
import { resolveWholeBy } from '../resolve-whole.mjs';

/** A room's events as a server that has every key knows them. A state is a map from slot to event ID. */
export class Graph {
  /** By ID: `{ eventId, pdu, before, after, rejected, verifiable }`, each after those that it refers to. */
  events = new Map();

  constructor(version, servers, name) {
    Object.assign(this, { version, servers, name, roomId: `!${name}:${servers[0].name}` });
  }

  serverOf = (userId) => this.servers.find(({ name }) => name === serverOf(userId));

  stateAfter = async (events) =>
    events.length < 2
      ? (events[0]?.after ?? new Map())
      : resolveWholeBy(
          resolveState,
          this.version,
          events.map(({ after }) => after),
          this.events,
        );

  /** An unsigned event that follows `after`. */
  async draft(after, fields) {
    const { version } = this;
    const named = version.eventIds === 'named';
    const refer = (eventId) => (named ? [eventId, {}] : eventId);
    const state = await this.stateAfter(after);
    return {
      ...((after.length > 0 || !version.hashedRoomId) && { room_id: this.roomId }),
      ...(named && { event_id: `$${this.name}-${this.events.size}:${serverOf(fields.sender)}` }),
      depth: Math.max(0, ...after.map(({ pdu }) => pdu.depth)) + 1,
      prev_events: after.map(({ eventId }) => refer(eventId)),
      auth_events: authEventSlots(fields, version).flatMap((slot) => (state.has(slot) ? [refer(state.get(slot))] : [])),
      ...fields,
    };
  }

  /** Signs an event and judges it, but does not keep it. */
  async make(after, fields) {
    const key = this.serverOf(fields.sender).keyAt(fields.origin_server_ts);
    return this.judge(hashAndSign(await this.draft(after, fields), this.version, key));
  }

  async judge(event) {
    const { eventId, pdu } = event;
    const before = await this.stateAfter(prevEventIds(pdu).map((id) => this.events.get(id)));
    const rejected = !authorise(event, { get: (slot) => this.events.get(before.get(slot)) }, this.version).allowed;
    const isState = pdu.state_key !== undefined && !rejected;
    const after = isState ? new Map(before).set(stateSlot(pdu.type, pdu.state_key), eventId) : before;
    const verifiable =
      this.serverOf(pdu.sender)?.kind !== 'lost' && authEventIds(pdu).every((id) => this.events.get(id).verifiable);
    return { ...event, before, after, rejected, verifiable };
  }

  keep(event) {
    this.events.set(event.eventId, event);
    this.roomId = event.roomId;
    return event;
  }

  /** The events and all that they link to, the nearest first. */
  ancestors(eventIds, linksOf = prevEventIds, stopAt = []) {
    const isWanted = (eventId) => this.events.has(eventId) && !stopAt.includes(eventId);
    const found = new Set(eventIds.filter(isWanted));
    for (const eventId of found) for (const id of linksOf(this.events.get(eventId).pdu).filter(isWanted)) found.add(id);
    return [...found].map((eventId) => this.events.get(eventId));
  }

  authChain = (events) =>
    this.ancestors(
      events.flatMap(({ pdu }) => authEventIds(pdu)),
      authEventIds,
    ).reverse();

  eventsOf = (state) => [...state.values()].map((eventId) => this.events.get(eventId));
}
