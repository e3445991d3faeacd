// Users and a peer who act at random, and the ledgers of what they did.

import { pduOf } from '../../src/projections/pdu-record.js';
import { nextMillisecond } from '../../src/support/waiting.js';
import { enc } from '../support/client.js';
import { seededRandom } from '../support/random.js';
import { V1 } from '../support/scripted-room.js';
import { MEMBER_ACTIONS, NAMES, OUTSIDER_ACTIONS, PEER_ACTIONS } from './actions.js';
import { Ledger } from './ledger.js';
import { PeerRoom } from './peer-room.js';

export const WORDS = ['lunch', 'обед', '東京', 'φαγητό'];
const VISIBILITIES = ['world_readable', 'shared', 'shared', 'invited', 'joined', 'joined'];

export class World {
  ledgers = new Map();
  peerRooms = new Map();
  /** How often each user's keys have changed. */
  keyVersions = new Map();
  /** What was done, to tell a failure's story. */
  story = [];
  #made = [];
  #marks = 0;

  constructor(
    readonly server,
    readonly peer,
    readonly users,
    seed,
  ) {
    this.random = seededRandom(seed);
    this.remoteUsers = [1, 2].map((n) => peer.userId(`remote${n}-${users[0].userId.slice(1, 9)}`));
    // The log tells only which events were signed. Verdicts and states are the ledger's own.
    this.close = server.node.views.onRecords((records) => {
      for (const record of records) if (record.type === 'PduRecorded') this.#made.push([record.body, pduOf(record)]);
    });
  }

  async begin() {
    const { pick } = this.random;
    const [first] = this.users;
    for (const user of this.users)
      await user.put(`/profile/${enc(user.userId)}/displayname`, { displayname: pick(NAMES) });
    const room = new PeerRoom(this.peer, pick(['10', '11', '12']), first.userId);
    this.peerRooms.set(room.roomId, room);
    this.ledgers.set(room.roomId, room.ledger);
    // It gives only the last event that a server missed, which leaves a gap. It still serves history.
    this.peer.route('POST', `${V1}/get_missing_events/:roomId`, ({ body }) => ({
      events: room.events.get(body.latest_events[0]).pdu.prev_events.map((id) => room.events.get(id).pdu),
    }));
    await first.createRoom({ room_version: pick(['10', '12']), power_level_content_override: { state_default: 0 } });
    await this.#settle();
  }

  async #settle() {
    await this.server.node.views.level();
    for (const [{ roomId, eventId }, pdu] of this.#made.splice(0)) {
      if (!this.ledgers.has(roomId)) this.ledgers.set(roomId, new Ledger(roomId));
      if (this.ledgers.get(roomId).byId.has(eventId)) continue;
      this.ledgers.get(roomId).add(eventId, pdu, true);
      this.peerRooms.get(roomId)?.events.set(eventId, { eventId, pdu });
    }
    // Time settles a fork, so it must tell events apart.
    await nextMillisecond();
    await nextMillisecond();
  }

  /** Each text has a mark of its own, by which a leak is found wherever it is. */
  text = () => `${this.random.pick(WORDS)} mark${this.#marks++}k`;

  message() {
    const { pick, below } = this.random;
    const content = { msgtype: below(10) ? 'm.text' : 'm.notice', body: this.text() };
    if (below(4) === 0) content.body += ` ${pick(NAMES)}!`;
    if (below(3) === 0) content['m.mentions'] = { user_ids: [pick(this.users).userId] };
    return content;
  }

  calmState() {
    const { pick } = this.random;
    return pick([
      { type: 'm.room.name', content: { name: pick(NAMES) + this.#marks++ } },
      { type: 'm.room.topic', content: { topic: `${this.#marks++}` } },
      { type: 'm.room.history_visibility', content: { history_visibility: pick(VISIBILITIES) } },
    ]);
  }

  isResident = (ledger) => this.users.some(({ userId }) => ledger.membership(userId) === 'join');

  async step() {
    const { pick, below } = this.random;
    const all = [...this.ledgers.values()];
    const open = all.filter(({ state }) => !state.has('m.room.tombstone '));
    const ledger = pick(below(8) ? open : all);
    const room = this.peerRooms.get(ledger.roomId);
    const user = pick(this.users);
    const isIn = ledger.membership(user.userId) === 'join';
    const actions = room && below(5) < 2 ? PEER_ACTIONS : isIn ? MEMBER_ACTIONS : OUTSIDER_ACTIONS;
    const name = pick(Object.entries(actions).flatMap(([key, [weight]]) => Array(weight).fill(key)));
    const count = ledger.events.length;
    const path = `/rooms/${enc(ledger.roomId)}`;
    await actions[name][1]({ world: this, ledger, room, user, path, pick, below }).catch((error) => {
      // The room's rules may refuse it, and then nothing has happened.
      if (!/: 403 /.test(error.message)) throw error;
    });
    await this.#settle();
    const made = ledger.events.slice(count).map((event) => this.describe(event));
    this.story.push(`room ${all.indexOf(ledger)}: ${name} (${user.userId}) ${made.join('; ')}`);
  }

  describe = ({ seq, type, state_key = '', content, live, depth }) =>
    `#${seq} d${depth}${live ? '' : ' unsent'} ${type} ${state_key} ${JSON.stringify(content).slice(0, 90)}`;
}
