import { identify } from '../../../dist/matrix/event-signing.js';
import { roomVersion } from '../../../dist/matrix/room-versions.js';
import { memberSlot, POWER_LEVELS_SLOT } from '../../../dist/matrix/state-slot.js';
import { ACTS, member, message, state } from './acts.mjs';
import { Graph } from './graph.mjs';
import { BEGINNING_MS } from './servers.mjs';

export const VERSIONS = ['1', '2', '3', '4', '5', '6', '7', '8', '9', '10', '11', '12'];
const USERS_PER_SERVER = 3;
const HOUR_MS = 3_600_000;

/** A public room with years behind it. `random` has `below` and `pick`, and decides all that happens. */
export class OldRoom {
  heads = [];
  /** Whether the servers under test may have joined, so that only the living act and the clock is the real one. */
  #isPresent = false;
  #clockMs = BEGINNING_MS;

  static async generate(random, servers, { version = random.pick(VERSIONS), steps = 60, name = 'old' } = {}) {
    const room = new OldRoom(random, servers, roomVersion(version), name);
    await room.#begin();
    for (let step = 0; step < steps; step++) await room.#step();
    await room.#mergeWidely();
    for (let step = 0; step < 5; step++) await room.#step();
    await room.#merge();
    room.#isPresent = true;
    return room;
  }

  constructor(random, servers, version, name) {
    Object.assign(this, { random, servers, version, name, graph: new Graph(version, servers, name) });
    this.admin = `@admin:${servers[0].name}`;
    this.users = servers
      .filter(({ kind }) => kind !== 'notary')
      .flatMap(({ name }) => Array.from({ length: USERS_PER_SERVER }, (_, index) => `@user${index}:${name}`));
  }

  get roomId() {
    return this.graph.roomId;
  }

  /** The IDs of the present state, without what no newcomer can verify. */
  async stateIds() {
    const present = this.graph.eventsOf(await this.graph.stateAfter(this.heads));
    return present.flatMap(({ eventId, verifiable }) => (verifiable ? eventId : [])).sort();
  }

  /** The room goes on. Returns the new events, of which the last follows all. */
  async live(steps) {
    const known = this.graph.events.size;
    for (let step = 0; step < steps; step++) await this.#step();
    await this.#merge();
    return [...this.graph.events.values()].slice(known);
  }

  /** Takes an event that a server under test has made. */
  async adopt(pdu) {
    const event = identify(pdu, this.version);
    return this.graph.events.get(event.eventId) ?? this.#keep(await this.graph.judge(event));
  }

  async #begin() {
    const { admin, version, users, graph } = this;
    const add = async (fields) => this.#keep(await this.#make(this.heads, fields));
    await add(
      state(admin, 'create', {
        room_version: version.id,
        name: this.name,
        ...(!version.implicitCreator && { creator: admin }),
      }),
    );
    await add(member(admin, admin, 'join'));
    // The first moderators are all gone by now.
    const elders = users.filter((userId) => ['dead', 'hanging'].includes(graph.serverOf(userId).kind)).slice(0, 7);
    const levels = Object.fromEntries(elders.map((userId) => [userId, 75]));
    await add(
      state(admin, 'power_levels', { users: { ...levels, ...(!version.privilegedCreators && { [admin]: 100 }) } }),
    );
    await add(state(admin, 'join_rules', { join_rule: 'public' }));
    await add(state(admin, 'history_visibility', { history_visibility: 'shared' }));
    for (const userId of users) await add(member(userId, userId, 'join'));
  }

  async #step() {
    const { random, graph } = this;
    const dice = random.below(20);
    if (dice < 3) {
      // A fork, of a few events on each side.
      const start = this.heads;
      for (let sides = 2; sides > 0; sides--) await this.#branch(start, 1 + random.below(3));
    } else if (dice === 3) {
      // A server comes back and builds on what it last knew, which can reset state to an earlier value.
      const recent = [...graph.events.values()].slice(-30).filter(({ rejected }) => !rejected);
      const start = random.pick(this.#isPresent ? recent.filter(({ isPresent }) => isPresent) : recent);
      if (start) await this.#branch([start], 2);
    } else await this.#branch(this.heads, 1);
    if (this.heads.length > 3) await this.#merge();
  }

  async #branch(start, length) {
    for (let [after, count] = [start, 0]; count < length; count++) {
      const event = await this.#make(after, this.random.pick(ACTS)(await this.#cast(after)));
      // A server that cannot verify an event cannot follow what comes straight after it. Rejected events are rare.
      if ((this.#isPresent && !event.verifiable) || (event.rejected && this.random.below(3) > 0)) continue;
      after = [this.#keep(event)];
    }
  }

  /** As servers did until 2018, one event merges more forks than an event may now. It stays in the auth chain. */
  async #mergeWidely() {
    await this.#merge();
    const start = this.heads;
    for (let count = 0; count < 21; count++) this.#keep(await this.#make(start, message(await this.#cast(start))));
    this.#keep(await this.#make(this.heads, member(this.admin, this.admin, 'join', { displayname: 'Admin' })));
  }

  async #merge() {
    this.#keep(await this.#make(this.heads, message({ ...(await this.#cast(this.heads)), sender: this.admin })));
  }

  async #cast(after) {
    const { random, graph, admin, version } = this;
    const present = await graph.stateAfter(after);
    const contentAt = (slot) => graph.events.get(present.get(slot))?.pdu.content;
    const able = this.users.filter((userId) => !this.#isPresent || graph.serverOf(userId).isAlive);
    const joined = able.filter((userId) => contentAt(memberSlot(userId))?.membership === 'join');
    const levels = contentAt(POWER_LEVELS_SLOT);
    // Nobody could join a room whose power levels rest on a lost key.
    const keyed = (userId) => graph.serverOf(userId).kind !== 'lost';
    return {
      ...{ random, version, levels, serial: graph.events.size },
      user: random.pick(able),
      trusted: random.pick(able.filter(keyed)),
      sender: random.pick([admin, ...joined]),
      mod: random.pick([admin, ...joined.filter((userId) => levels.users[userId] >= 50)]),
    };
  }

  #make(after, fields) {
    this.#clockMs = this.#isPresent ? Math.max(Date.now(), this.#clockMs + 1) : this.#clockMs + HOUR_MS;
    // Some clocks are slow.
    const lagMs = !this.#isPresent && this.random.below(10) === 0 ? 20.5 * HOUR_MS : 0;
    return this.graph.make(after, { ...fields, origin_server_ts: this.#clockMs - lagMs });
  }

  #keep(made) {
    const event = this.graph.keep({ ...made, isPresent: this.#isPresent });
    if (event.rejected) return event;
    const followed = new Set(this.graph.ancestors([event.eventId]));
    this.heads = [...this.heads.filter((head) => !followed.has(head)), event];
    return event;
  }
}
