// What is true of a room, worked out from its signed events by the specification. It uses none of the server's code.
export const slotOf = ({ type, state_key }) => `${type} ${state_key}`;
export const memberSlot = (userId) => `m.room.member ${userId}`;
export const membershipIn = (state, userId) => state.get(memberSlot(userId))?.content.membership ?? 'leave';
export const relationOf = (event) => (event.redacted ? undefined : event.content['m.relates_to']);

const isLater = (a, b) =>
  a.origin_server_ts === b.origin_server_ts ? a.id > b.id : a.origin_server_ts > b.origin_server_ts;

/** State resolution, for forks in which nobody loses power or their place: then the latest event wins each slot. */
function merge(events) {
  const state = new Map();
  for (const { after } of events) {
    for (const [slot, event] of after) if (!state.has(slot) || isLater(event, state.get(slot))) state.set(slot, event);
  }
  return state;
}

const isCalm = ({ type, state_key, content }) =>
  state_key === undefined ||
  content.membership === 'join' ||
  ['m.room.name', 'm.room.topic', 'm.room.history_visibility'].includes(type);

export class Ledger {
  /** In the order in which they were made. One is `live` if the server got it as news. */
  events = [];
  byId = new Map();
  heads = [];
  /** The events from which a fork stays simple enough for `merge`. */
  forkable = [];
  state = new Map();
  /** By user: where their last stay began and ended, and the state that they left. */
  stays = new Map();
  /** By user, then by thread or `''`: the last event that a receipt covers. */
  receipts = new Map();
  muted = new Set();
  /** By user: whom they ignore. */
  ignoring = new Map();

  constructor(readonly roomId) {}

  stateAfter = (ids) => merge(ids.map((id) => this.byId.get(id)));

  add(id, pdu, live) {
    const before = this.stateAfter(pdu.prev_events);
    const event = { ...pdu, id, live, before, after: before, seq: this.events.length };
    if (pdu.state_key !== undefined) event.after = new Map(before).set(slotOf(pdu), event);
    this.events.push(event);
    this.byId.set(id, event);
    this.heads = [...this.heads.filter((head) => !pdu.prev_events.includes(head)), id];
    this.forkable = [...(isCalm(pdu) ? this.forkable.slice(-6) : []), event];
    const earlier = this.state;
    this.state = this.stateAfter(this.heads);
    if (pdu.type === 'm.room.redaction') this.byId.get(pdu.content.redacts ?? pdu.redacts).redacted = true;
    if (pdu.type !== 'm.room.member') return event;
    const [was, is] = [earlier, this.state].map((state) => membershipIn(state, pdu.state_key) === 'join');
    if (is && !was) this.stays.set(pdu.state_key, { from: event.seq, to: Number.POSITIVE_INFINITY });
    if (was && !is) Object.assign(this.stays.get(pdu.state_key), { to: event.seq, state: this.state });
    return event;
  }

  membership = (userId) => membershipIn(this.state, userId);
  joined = () => [...this.stays.keys()].filter((userId) => this.membership(userId) === 'join');

  shows(userId, event) {
    if (event.state_key === undefined && this.ignoring.get(userId) === event.sender) return false;
    const joinedLater = event.seq < (this.stays.get(userId)?.to ?? -1);
    const allows = (state) => {
      const visibility = state.get('m.room.history_visibility ')?.content.history_visibility ?? 'shared';
      const membership = membershipIn(state, userId);
      if (visibility === 'world_readable' || membership === 'join') return true;
      return visibility === 'shared' ? joinedLater : visibility === 'invited' && membership === 'invite';
    };
    const isOwn = slotOf(event) === memberSlot(userId);
    const endsRequest = isOwn && ['invite', 'knock'].includes(membershipIn(event.before, userId));
    return allows(event.before) || allows(event.after) || endsRequest;
  }

  /** A message's text for a reader, after the last edit that they may see. */
  textOf(userId, event) {
    const edit = this.events
      .filter((one) => relationOf(one)?.rel_type === 'm.replace' && relationOf(one).event_id === event.id)
      .findLast((one) => this.shows(userId, one));
    return { edit, text: (edit?.content['m.new_content'] ?? event.content).body };
  }

  /** `[notifications, highlights]` by thread. */
  unread(userId) {
    const name = this.state.get(memberSlot(userId)).content.displayname;
    const marks = new Map(this.receipts.get(userId));
    const threadOf = (event) => (relationOf(event)?.rel_type === 'm.thread' ? relationOf(event).event_id : 'main');
    const news = this.events.filter(({ live, seq }) => live && seq > this.stays.get(userId).from);
    const isSpoken = (event) => event.type === 'm.room.message' && relationOf(event)?.rel_type !== 'm.replace';
    for (const event of news.filter((one) => one.sender === userId && isSpoken(one))) {
      marks.set(threadOf(event), Math.max(event.seq, marks.get(threadOf(event)) ?? 0));
    }
    const counts = {};
    for (const event of news) {
      const thread = threadOf(event);
      if (event.seq <= Math.max(marks.get('') ?? 0, marks.get(thread) ?? 0)) continue;
      if (event.sender === userId || event.redacted || !this.shows(userId, event)) continue;
      const { body, msgtype, 'm.mentions': mentions } = event.content;
      const isMessage = isSpoken(event) && msgtype !== 'm.notice';
      const isNamed = isMessage && (mentions ? mentions.user_ids?.includes(userId) : name && body.includes(name));
      const isLoud = Boolean(isNamed) || event.type === 'm.room.tombstone';
      if (!isLoud && (!isMessage || this.muted.has(userId))) continue;
      const [all, loud] = counts[thread] ?? [0, 0];
      counts[thread] = [all + 1, loud + Number(isLoud)];
    }
    return counts;
  }
}
