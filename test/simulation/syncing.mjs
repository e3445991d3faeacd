import { enc } from './users.mjs';

const slotOf = ({ type, state_key }) => JSON.stringify([type, state_key]);

/** A client that knows of its rooms only what `/sync` has told it. */
export class SyncingClient {
  #since;
  /** By room: `state` by slot, the `timeline`'s event IDs, and those that it `mayLack` since a sync was limited. */
  #rooms = new Map();
  #toDevice = new Set();

  constructor(user) {
    this.user = user;
  }

  async follow() {
    const { world } = this.user.host;
    while (world.isFaulty) {
      await this.#sync(1000);
      await world.scheduler.sleep(world.random.below(world.random.pick([50, 1500])));
    }
  }

  /** Sync has given the present state, each event once, all events unless it said otherwise, and every message. */
  async check() {
    const { user } = this;
    const { world } = user.host;
    while (await this.#sync(0));
    for (const { id } of world.rooms) {
      const known = this.#rooms.get(id);
      const state = (await user.request('GET', `/rooms/${enc(id)}/state`)) ?? [];
      const stale = state.find((event) => known?.state.get(slotOf(event)) !== event.event_id);
      if (stale) world.fail(`Sync left ${user.id} without the present ${slotOf(stale)} of ${id}`);
    }
    for (const { user: sender, room, eventId } of world.acknowledged.events) {
      const known = this.#rooms.get(room.id);
      if (sender.host === user.host && !known?.timeline.has(eventId) && !known?.mayLack.has(eventId))
        world.fail(`Sync never gave ${user.id} the event ${eventId}`);
    }
    for (const { to, text } of world.acknowledged.toDevice)
      if (to === user && !this.#toDevice.has(text)) world.fail(`Sync never gave ${user.id} the message ${text}`);
  }

  /** Returns whether there was anything new. */
  async #sync(timeoutMs) {
    const since = this.#since ? `&since=${enc(this.#since)}` : '';
    const filter = enc(JSON.stringify({ room: { timeline: { limit: 1000 } } }));
    const answer = await this.user.request(
      'GET',
      `/sync?use_state_after=true&filter=${filter}&timeout=${timeoutMs}${since}`,
    );
    if (!answer) return false;
    this.#since = answer.next_batch;
    const [rooms, messages] = [Object.entries(answer.rooms?.join ?? {}), answer.to_device?.events ?? []];
    for (const { content } of messages) this.#toDevice.add(content.text);
    for (const [roomId, room] of rooms) this.#take(roomId, room);
    return rooms.length + messages.length > 0;
  }

  #take(roomId, { timeline, state_after }) {
    const { world } = this.user.host;
    const known = this.#rooms.get(roomId) ?? { state: new Map(), timeline: new Set(), mayLack: new Set() };
    this.#rooms.set(roomId, known);
    for (const event of state_after?.events ?? []) known.state.set(slotOf(event), event.event_id);
    if (timeline?.limited) for (const { eventId } of world.acknowledged.events) known.mayLack.add(eventId);
    for (const { event_id: eventId } of timeline?.events ?? []) {
      if (known.timeline.has(eventId)) world.fail(`Sync gave ${this.user.id} the event ${eventId} twice`);
      known.timeline.add(eventId);
    }
  }
}
