import { ScriptedRoom } from '../support/scripted-room.js';
import { Ledger, memberSlot } from './ledger.js';

/** A scripted peer's room that takes its graph and states from a ledger. */
export class PeerRoom extends ScriptedRoom {
  ledger: Ledger;

  constructor(peer, version, moderator) {
    super(peer, version);
    const users = { ...(version !== '12' && { [this.admin]: 100 }), [moderator]: 90 };
    const events = { 'm.room.tombstone': 50, 'm.room.power_levels': 50 };
    this.setState('m.room.power_levels', { users, events, state_default: 0 }, { origin_server_ts: Date.now() + 1 });
    this.ledger = new Ledger(this.roomId);
    for (const { eventId, pdu } of this.events.values()) this.ledger.add(eventId, pdu, false);
  }

  draft({ prev, ...fields }) {
    if (!this.ledger) return super.draft(fields);
    const prevIds = prev ?? this.ledger.heads;
    const event = { type: 'm.room.message', sender: this.admin, origin_server_ts: Date.now(), ...fields };
    const slots = ['m.room.power_levels ', memberSlot(event.sender)];
    if (this.version.id !== '12') slots.push('m.room.create ');
    if (event.type === 'm.room.member') slots.push(memberSlot(event.state_key));
    if (event.content.membership === 'join') slots.push('m.room.join_rules ');
    const state = this.ledger.stateAfter(prevIds);
    return {
      ...event,
      room_id: this.roomId,
      prev_events: prevIds,
      auth_events: [...new Set(slots)].flatMap((slot) => state.get(slot)?.id ?? []),
      depth: Math.max(...prevIds.map((id) => this.ledger.byId.get(id).depth)) + 1,
    };
  }

  stateBefore(eventId) {
    const before = this.ledger.stateAfter(this.events.get(eventId).pdu.prev_events);
    const state = [...before.values()].map(({ id }) => this.events.get(id));
    return { state, chain: this.authChain(state) };
  }

  make(fields, live) {
    const { eventId, pdu } = this.fork(fields);
    this.ledger.add(eventId, pdu, live);
    return pdu;
  }
}
