// Clients that believe what sync tells them, and check it against the ledgers after each answer.
import assert from 'node:assert/strict';
import { enc } from '../support/client.js';
import { slider } from '../sync/support.js';
import { memberSlot, slotOf } from './ledger.js';
import { assertNoLeak, pageThrough } from './reading.js';

const pairOf = (counts) => [counts.notification_count, counts.highlight_count];
const isMember = (slot) => slot.startsWith('m.room.member ');

class Believer {
  /** By room: `{ membership, state, unread }`. */
  rooms = new Map();
  /** The version of each user's keys that the client has. */
  keys: Map<string, number> | undefined;
  /** By room: how many events there were at the last answer. */
  #seen = new Map();

  constructor(
    readonly world,
    readonly user,
    readonly habits,
  ) {}

  /** A client keeps the state of a room that it has left, unless it is told to start afresh. */
  enter(roomId, isFresh = false) {
    const known = isFresh ? undefined : this.rooms.get(roomId);
    if (known?.membership !== 'join')
      this.rooms.set(roomId, { membership: 'join', state: known?.state ?? new Map(), isNew: true });
    return this.rooms.get(roomId);
  }

  apply(room, events = []) {
    for (const event of events) if (event.state_key !== undefined) room.state.set(slotOf(event), event);
  }

  async follow() {
    const { answer, timelines, deviceLists, watched } = await this.sync();
    const { userId } = this.user;
    assertNoLeak(this.world, userId, answer);
    for (const ledger of this.world.ledgers.values()) {
      if (watched && !watched.includes(ledger.roomId)) continue;
      const room = this.rooms.get(ledger.roomId);
      const membership = ledger.membership(userId).replace('ban', 'leave');
      assert.equal(room?.membership ?? 'leave', membership, 'membership');
      const timeline = timelines.get(ledger.roomId) ?? { events: [] };
      for (const { event_id } of timeline.events) {
        const event = ledger.byId.get(event_id);
        assert(ledger.shows(userId, event) || slotOf(event) === memberSlot(userId), `leak of #${event.seq}`);
      }
      if (membership === 'join') {
        this.#checkState(room, ledger.state, timeline);
        await this.#checkTimeline(ledger, room, timeline);
        this.#checkUnread(ledger, room);
        room.isNew = false;
      } else if (room?.hasJustLeft) {
        const left = new Map(ledger.stays.get(userId).state).set(
          memberSlot(userId),
          ledger.state.get(memberSlot(userId)),
        );
        this.#checkState(room, left, { events: [] });
        room.hasJustLeft = false;
      }
      this.#seen.set(ledger.roomId, ledger.events.length);
    }
    this.#checkKeys(deviceLists);
  }

  #checkState(room, truth, timeline) {
    const senders = [this.user.userId, ...timeline.events.map(({ sender }) => sender)].map(memberSlot);
    const isOwed = (slot) => !this.habits.lazy || !isMember(slot) || room.state.has(slot) || senders.includes(slot);
    const expected = [...truth].filter(([slot]) => isOwed(slot)).map(([slot, { id }]) => [slot, id]);
    const believed = [...room.state].map(([slot, { event_id }]) => [slot, event_id]);
    assert.deepEqual(Object.fromEntries(believed), Object.fromEntries(expected), 'state');
  }

  async #checkTimeline(ledger, room, { events, limited, prev_batch }) {
    const { userId } = this.user;
    const { limit, hidden } = this.habits;
    const seen = this.#seen.get(ledger.roomId) ?? 0;
    const from = room.isNew || ledger.stays.get(userId).from >= seen ? 0 : seen;
    const isShown = (event) => ledger.shows(userId, event) && event.sender !== hidden;
    const owed = ledger.events.slice(from).filter((event) => event.live && isShown(event));
    const delivered = events.map(({ event_id }) => ledger.byId.get(event_id).seq);
    const given = delivered.toSorted((a, b) => a - b);
    // Only a winner comes out of turn, just after a later event that lost to it.
    for (const [index, { type, state_key }] of events.entries()) {
      if (!delivered.slice(0, index).some((seq) => seq > delivered[index])) continue;
      const loser = events[index - 1];
      assert(state_key !== undefined && loser.type === type && loser.state_key === state_key, 'timeline out of order');
    }
    const left = limited ? owed.slice(0, Math.max(0, owed.length - given.length)) : [];
    assert.deepEqual(
      given,
      owed.slice(left.length).map(({ seq }) => seq),
      'timeline',
    );
    assert(given.length <= limit, 'timeline over its limit');
    const gapAfter = (seq) => ledger.events.slice(seq).some(({ live }) => !live);
    if (given.length > 0) assert(!gapAfter(given[0]), 'timeline over a gap');
    if (given.length > 0 && gapAfter(from)) assert(limited, 'timeline hides a gap');
    const last = left.at(-1);
    if (last && given.length < limit) assert(last.state_key !== undefined || gapAfter(last.seq), 'timeline cut short');
    if (!limited || this.world.random.below(4) > 0) return;

    const path = `/rooms/${enc(ledger.roomId)}/messages?dir=b&limit=${this.world.random.pick([7, 30])}`;
    const earlier = await pageThrough(this.world, this.user, path, prev_batch);
    const all = [
      ...earlier
        .map(({ event_id }) => ledger.byId.get(event_id))
        .filter(({ sender }) => sender !== hidden)
        .map(({ seq }) => seq),
      ...given,
    ];
    assert.deepEqual(
      all.sort((a, b) => a - b),
      ledger.events.filter(isShown).map(({ seq }) => seq),
      'history',
    );
  }

  #checkUnread(ledger, room) {
    const byThread = ledger.unread(this.user.userId);
    const total = Object.values(byThread).reduce((sum, one) => [sum[0] + one[0], sum[1] + one[1]], [0, 0]);
    assert.deepEqual(room.unread, this.habits.threads ? { main: [0, 0], ...byThread } : { main: total }, 'unread');
  }

  #checkKeys({ changed = [], left = [] } = {}) {
    const { ledgers, keyVersions } = this.world;
    const { userId } = this.user;
    const rooms = [...ledgers.values()].filter((ledger) => ledger.membership(userId) === 'join');
    const peers = [userId, ...rooms.flatMap((ledger) => ledger.joined())];
    const truth = new Map(peers.map((other) => [other, keyVersions.get(other) ?? 0]));
    this.keys ??= new Map(truth);
    for (const other of changed) this.keys.set(other, keyVersions.get(other) ?? 0);
    for (const other of left) this.keys.delete(other);
    assert.deepEqual(this.keys, truth, 'device lists');
  }
}

export class ClassicBeliever extends Believer {
  #since;

  async sync() {
    const { lazy, limit, threads, hidden, stateAfter } = this.habits;
    const timeline = { limit, unread_thread_notifications: threads, not_senders: hidden ? [hidden] : [] };
    const filter = { room: { timeline, state: { lazy_load_members: lazy } } };
    const query = { since: this.#since, filter, use_state_after: stateAfter, set_presence: 'offline' };
    const answer = await this.user.sync({ ...query, full_state: this.world.random.below(15) === 0 });
    this.#since = answer.next_batch;
    const { join = {}, leave = {}, ...others } = answer.rooms ?? {};
    const timelines = new Map();
    for (const [roomId, entry] of Object.entries({ ...join, ...leave })) {
      const wasIn = this.rooms.get(roomId)?.membership === 'join';
      const room = this.enter(roomId);
      this.apply(room, stateAfter ? entry.state_after.events : [...entry.state.events, ...entry.timeline.events]);
      timelines.set(roomId, entry.timeline);
      if (roomId in leave) Object.assign(room, { membership: 'leave', hasJustLeft: wasIn });
      else {
        const counts = { main: entry.unread_notifications, ...entry.unread_thread_notifications };
        room.unread = Object.fromEntries(Object.entries(counts).map(([thread, one]) => [thread, pairOf(one)]));
      }
    }
    for (const [membership, rooms] of Object.entries(others)) {
      for (const roomId of Object.keys(rooms)) this.rooms.set(roomId, { membership });
    }
    return { answer, timelines, deviceLists: answer.device_lists };
  }
}

const ALL_BUT_MEMBERS = ['create', 'power_levels', 'join_rules', 'history_visibility', 'name', 'topic', 'tombstone'];

export class SlidingBeliever extends Believer {
  #next = slider(this.user, { extensions: { e2ee: { enabled: true } } });

  async sync() {
    const { lazy, limit, wanders } = this.habits;
    const some = [
      ...ALL_BUT_MEMBERS.map((name) => [`m.room.${name}`, '']),
      ['m.room.member', '$ME'],
      ['m.room.member', '$LAZY'],
    ];
    const config = { timeline_limit: limit, required_state: lazy ? some : [['*', '*']] };
    // One that wanders looks at other rooms each time, and must catch up with those that it comes back to.
    const watched = wanders && [...this.world.ledgers.keys()].filter(() => this.world.random.below(2));
    const answer = await this.#next(
      watched
        ? { room_subscriptions: Object.fromEntries(watched.map((roomId) => [roomId, config])) }
        : { lists: { all: { ...config, ranges: [[0, 20]] } } },
    );
    const timelines = new Map();
    for (const [roomId, entry] of Object.entries(answer.rooms)) {
      const room = this.enter(roomId, entry.initial);
      this.apply(room, entry.invite_state ?? entry.required_state);
      room.membership = room.state.get(memberSlot(this.user.userId)).content.membership.replace('ban', 'leave');
      room.unread = { main: pairOf(entry) };
      timelines.set(roomId, { ...entry, events: entry.timeline ?? [] });
    }
    return { answer, timelines, deviceLists: answer.extensions.e2ee.device_lists, watched };
  }
}
