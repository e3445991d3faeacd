import { randomUUID } from 'node:crypto';
import { authEventSlots } from '../../src/matrix/auth/auth-events.js';
import { hashAndSign, identify } from '../../src/matrix/event-signing.js';
import { authEventIds, prevEventIds } from '../../src/matrix/pdu.js';
import { roomVersion } from '../../src/matrix/room-versions.js';
import { stateSlot } from '../../src/matrix/state-slot.js';
import { reply, type ScriptedPeer } from './scripted-peer.js';

export const V1 = '/_matrix/federation/v1';
export const V2 = '/_matrix/federation/v2';

const roomsOf = new WeakMap<ScriptedPeer, ScriptedRoom[]>();

/** A public room as a scripted peer has it. It checks nothing, so a test can build any graph that it likes. */
export class ScriptedRoom {
  roomId: string;
  readonly version;
  readonly admin: string;
  /** By ID, each with the event that was the tip when it was made as `parent`. */
  readonly events = new Map();
  tip;
  readonly #state = new Map();

  constructor(
    readonly peer: ScriptedPeer,
    versionId = '11',
  ) {
    this.version = roomVersion(versionId);
    this.admin = peer.userId('admin');
    this.roomId = `!${randomUUID()}:${peer.name}`;
    const creator = this.version.implicitCreator ? {} : { creator: this.admin };
    this.roomId = this.setState('m.room.create', { room_version: versionId, nonce: this.roomId, ...creator }).roomId;
    this.member(this.admin, 'join');
    this.setState('m.room.power_levels', { users: this.version.privilegedCreators ? {} : { [this.admin]: 100 } });
    this.setState('m.room.join_rules', { join_rule: 'public' });
    roomsOf.set(peer, [...(roomsOf.get(peer) ?? []), this]);
    serveRooms(peer);
  }

  stateAfter(event) {
    const line = [];
    for (let at = event; at; at = at.parent) line.push(at);
    const states = line.reverse().filter(({ pdu }) => pdu.state_key !== undefined);
    return new Map(states.map((one) => [stateSlot(one.pdu.type, one.pdu.state_key), one]));
  }

  /** An unsigned event. `after` lists its `prev_events`, and the state after the first gives its `auth_events`. */
  draft({ after = this.tip ? [this.tip] : [], ...fields }) {
    const named = this.version.eventIds === 'named';
    const refer = ({ eventId }) => (named ? [eventId, {}] : eventId);
    const subject = { type: 'm.room.message', sender: this.admin, content: { body: 'text' }, ...fields };
    const state = after[0] === this.tip ? this.#state : this.stateAfter(after[0]);
    const auth = authEventSlots(subject, this.version).flatMap((slot) => state.get(slot) ?? []);
    return {
      ...((after.length > 0 || !this.version.hashedRoomId) && { room_id: this.roomId }),
      ...(named && { event_id: `$${randomUUID()}:${this.peer.name}` }),
      depth: Math.max(0, ...after.map(({ pdu }) => pdu.depth)) + 1,
      origin_server_ts: Date.now(),
      prev_events: after.map(refer),
      auth_events: auth.map(refer),
      ...subject,
    };
  }

  /** An event that the peer knows of, but does not build on. */
  fork({ key = this.peer.key, ...fields }) {
    const event = { ...hashAndSign(this.draft(fields), this.version, key), parent: fields.after?.[0] ?? this.tip };
    this.events.set(event.eventId, event);
    return event;
  }

  add = (fields) => this.adopt(this.fork(fields));
  say = (body, fields = {}) => this.add({ content: { msgtype: 'm.text', body }, ...fields });
  setState = (type, content, fields = {}) => this.add({ type, state_key: '', content, ...fields });

  member(userId, membership, fields = {}) {
    return this.setState('m.room.member', { membership }, { state_key: userId, sender: userId, ...fields });
  }

  /** The fields of a redaction. */
  redaction({ eventId }) {
    const target = this.version.updatedRedaction
      ? { content: { redacts: eventId } }
      : { content: {}, redacts: eventId };
    return { type: 'm.room.redaction', ...target };
  }

  /** Builds on an event from now on. */
  adopt(event) {
    this.tip = { parent: this.tip, ...event };
    this.events.set(event.eventId, this.tip);
    if (event.pdu.state_key !== undefined) this.#state.set(stateSlot(event.pdu.type, event.pdu.state_key), this.tip);
    return this.tip;
  }

  /** The transaction's results. */
  async push(server, ...events) {
    return (await this.peer.sendTransaction(server, { pdus: events.map((event) => event.pdu ?? event) })).pdus;
  }

  ancestors(eventIds, linksOf, stopAt = []) {
    const found = new Set(eventIds.filter((eventId) => !stopAt.includes(eventId)));
    for (const eventId of found) {
      for (const linked of linksOf(this.events.get(eventId).pdu)) if (!stopAt.includes(linked)) found.add(linked);
    }
    return [...found].map((eventId) => this.events.get(eventId));
  }

  authChain(events) {
    const cited = events.flatMap(({ pdu }) => authEventIds(pdu));
    return this.ancestors(cited, authEventIds);
  }

  stateBefore(eventId) {
    const state = [...this.stateAfter(this.events.get(eventId).parent).values()];
    return { state, chain: this.authChain(state) };
  }

  /** Takes a join, and gives the answer to it. */
  admit(pdu) {
    const { state, chain } = this.stateBefore(this.adopt(identify(pdu, this.version)).eventId);
    return { state: pdus(state), auth_chain: pdus(chain) };
  }
}

const pdus = (events) => events.map(({ pdu }) => pdu);
const ids = (events) => events.map(({ eventId }) => eventId);

/** Gives the peer the routes of an honest server for its rooms, in place of any that a test has set. */
export function serveRooms(peer) {
  const rooms = roomsOf.get(peer);
  const route = (method, path, answer) =>
    peer.route(method, path, (request) => {
      const { roomId, eventId } = request.params;
      const room = rooms.find((one) => (roomId ? one.roomId === roomId : one.events.has(eventId)));
      return room ? answer(room, request) : reply(404, { errcode: 'M_NOT_FOUND' });
    });
  route('GET', `${V1}/make_join/:roomId/:userId`, (room, { params: { userId } }) => ({
    room_version: room.version.id,
    event: room.draft({ type: 'm.room.member', sender: userId, state_key: userId, content: { membership: 'join' } }),
  }));
  route('PUT', `${V2}/send_join/:roomId/:eventId`, (room, { body }) => room.admit(body));
  route('GET', `${V1}/event/:eventId`, (room, { params }) => ({ pdus: [room.events.get(params.eventId).pdu] }));
  route('GET', `${V1}/event_auth/:roomId/:eventId`, (room, { params }) => ({
    auth_chain: pdus(room.authChain([room.events.get(params.eventId)])),
  }));
  route('GET', `${V1}/state_ids/:roomId`, (room, { query }) => {
    const { state, chain } = room.stateBefore(query.get('event_id'));
    return { pdu_ids: ids(state), auth_chain_ids: ids(chain) };
  });
  route('GET', `${V1}/state/:roomId`, (room, { query }) => {
    const { state, chain } = room.stateBefore(query.get('event_id'));
    return { pdus: pdus(state), auth_chain: pdus(chain) };
  });
  route('GET', `${V1}/backfill/:roomId`, (room, { query }) => ({
    pdus: pdus(room.ancestors(query.getAll('v'), prevEventIds).slice(0, Number(query.get('limit')))),
  }));
  route('POST', `${V1}/get_missing_events/:roomId`, (room, { body }) => {
    const before = body.latest_events.flatMap((eventId) => prevEventIds(room.events.get(eventId).pdu));
    return { events: pdus(room.ancestors(before, prevEventIds, body.earliest_events).slice(0, body.limit)).reverse() };
  });
}
