// Users and a peer who act at random, and the ledgers of what they did.

import { pduOf } from '../../src/projections/pdu-record.js';
import { nextMillisecond } from '../../src/support/waiting.js';
import { enc } from '../support/client.js';
import { seededRandom } from '../support/random.js';
import { V1 } from '../support/scripted-room.js';
import { setData } from '../sync/support.js';
import { Ledger, memberSlot, relationOf } from './ledger.js';
import { PeerRoom } from './peer-room.js';

export const WORDS = ['lunch', 'обед', '東京', 'φαγητό'];
const NAMES = ['Иван', 'Zoë', '田中', 'Ivan', 'Νίκος', 'مريم'];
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

const messagesIn = (ledger, userId) =>
  ledger.events.filter(
    (one) => one.live && one.type === 'm.room.message' && !one.redacted && ledger.shows(userId, one),
  );

/** An action on one of the messages that the user can see. */
const onMessage = (fits, act) => async (scene) => {
  const found = messagesIn(scene.ledger, scene.user.userId).filter((one) => fits(one, scene.user));
  if (found.length > 0) await act(scene, scene.pick(found.slice(-8)));
};

const onOther =
  (verb) =>
  ({ world, user, path, pick }) =>
    user.post(`${path}/${verb}`, { user_id: pick(world.users.slice(1).filter((other) => other !== user)).userId });

async function newKeys({ world, user }) {
  const { userId, deviceId } = user;
  const version = (world.keyVersions.get(userId) ?? 0) + 1;
  const keys = { [`ed25519:${deviceId}`]: `key${version}` };
  await user.post('/keys/upload', {
    device_keys: { user_id: userId, device_id: deviceId, algorithms: [], keys, signatures: {} },
  });
  world.keyVersions.set(userId, version);
}

const MEMBER_ACTIONS = {
  say: [12, ({ world, ledger, user }) => user.send(ledger.roomId, world.message())],
  setState: [
    8,
    ({ world, ledger, user }) => {
      const { type, content } = world.calmState();
      return user.setState(ledger.roomId, type, content);
    },
  ],
  rename: [
    2,
    ({ ledger, user, pick }) =>
      user.setState(ledger.roomId, 'm.room.member', { membership: 'join', displayname: pick(NAMES) }, user.userId),
  ],
  setJoinRule: [
    1,
    async ({ ledger, room, user, pick }) =>
      room || user.setState(ledger.roomId, 'm.room.join_rules', { join_rule: pick(['public', 'public', 'knock']) }),
  ],
  reply: [
    5,
    onMessage(
      (one) => !relationOf(one),
      ({ world, ledger, user }, { id }) =>
        user.send(ledger.roomId, { ...world.message(), 'm.relates_to': { rel_type: 'm.thread', event_id: id } }),
    ),
  ],
  edit: [
    5,
    onMessage(
      (one, { userId }) => one.sender === userId && relationOf(one)?.rel_type !== 'm.replace',
      ({ world, ledger, user }, { id }) => {
        const content = { msgtype: 'm.text', body: world.text() };
        const relation = { rel_type: 'm.replace', event_id: id };
        return user.send(ledger.roomId, { ...content, 'm.new_content': content, 'm.relates_to': relation });
      },
    ),
  ],
  redact: [
    2,
    onMessage(
      (one, { userId }) => one.sender === userId,
      ({ world, user, path }, { id }) =>
        user.put(`${path}/redact/${enc(id)}/${world.story.length}`, { reason: world.text() }),
    ),
  ],
  read: [
    5,
    onMessage(
      (one) => relationOf(one)?.rel_type !== 'm.replace',
      async ({ ledger, user, path, pick }, event) => {
        const thread = pick(['', relationOf(event)?.event_id ?? 'main']);
        await user.post(`${path}/receipt/${pick(['m.read', 'm.read.private'])}/${enc(event.id)}`, {
          thread_id: thread || undefined,
        });
        const marks = ledger.receipts.get(user.userId) ?? new Map();
        ledger.receipts.set(user.userId, marks.set(thread, Math.max(event.seq, marks.get(thread) ?? 0)));
      },
    ),
  ],
  mute: [
    1,
    async ({ ledger, user }) => {
      // The rule would follow an upgrade, a little later, so it is for rooms that the test does not upgrade.
      if (ledger.state.has('m.room.tombstone ') || ledger.state.get('m.room.create ').content.predecessor) return;
      await user.put(`/pushrules/global/room/${enc(ledger.roomId)}`, { actions: [] });
      ledger.muted.add(user.userId);
    },
  ],
  leave: [4, ({ ledger, user }) => user.leave(ledger.roomId)],
  invite: [3, onOther('invite')],
  kick: [3, onOther('kick')],
  ban: [3, onOther('ban')],
  unban: [5, onOther('unban')],
  ignore: [
    2,
    async ({ room, ledger, user, below }) => {
      if (!room) return;
      const ignored = below(2) ? room.admin : undefined;
      await setData(user, 'm.ignored_user_list', { ignored_users: ignored ? { [ignored]: {} } : {} });
      ledger.ignoring.set(user.userId, ignored);
    },
  ],
  upgrade: [
    1,
    async ({ world, ledger, user, path, pick }) => {
      if (ledger.state.has('m.room.tombstone ') || ledger.muted.size > 0 || world.ledgers.size > 3) return;
      await user.post(`${path}/upgrade`, { new_version: pick(['11', '12']) });
    },
  ],
  newKeys: [2, newKeys],
};

const OUTSIDER_ACTIONS = {
  join: [
    8,
    async ({ world, ledger, room, user }) => {
      if (ledger.membership(user.userId) !== 'ban' && (room || world.isResident(ledger)))
        await user.join(ledger.roomId, room?.peer.name);
    },
  ],
  knock: [1, async ({ world, ledger, user }) => world.isResident(ledger) && user.post(`/knock/${enc(ledger.roomId)}`)],
  decline: [1, async ({ world, ledger, user }) => world.isResident(ledger) && user.leave(ledger.roomId)],
  newKeys: [1, newKeys],
};

function calmEvent({ world, ledger, pick, below }) {
  if (below(2)) return { content: world.message() };
  const userId = pick(world.remoteUsers);
  const join = { type: 'm.room.member', sender: userId, state_key: userId, content: { membership: 'join' } };
  return (ledger.state.has(memberSlot(userId)) && ledger.membership(userId) !== 'leave') || below(2)
    ? { state_key: '', ...world.calmState() }
    : join;
}

/** The peer sends nothing to a server that is not in the room. */
async function publish({ world, ledger, room }, fields) {
  const isSent = world.isResident(ledger);
  const pdu = room.make(fields, isSent);
  if (isSent) await room.push(world.server, pdu);
}

const PEER_ACTIONS = {
  peerActs: [6, (scene) => publish(scene, calmEvent(scene))],
  peerForks: [
    5,
    async (scene) => {
      const { world, ledger, pick } = scene;
      const bases = ledger.forkable.filter(({ live }) => live);
      if (!world.isResident(ledger) || bases.length === 0) return;
      const base = pick(bases);
      const early = Math.max(...ledger.events.slice(0, base.seq + 1).map((one) => one.origin_server_ts)) + 1;
      await publish(scene, { ...calmEvent(scene), prev: [base.id], origin_server_ts: pick([early, Date.now()]) });
    },
  ],
  peerLeavesGap: [
    2,
    async (scene) => {
      const { world, ledger, room, below } = scene;
      const { heads } = ledger;
      for (let left = 1 + below(4); left > 0; left--) {
        room.make(calmEvent(scene), false);
        await nextMillisecond();
      }
      room.make({ content: world.message() }, world.isResident(ledger));
      await publish(scene, { content: world.message() });
      // The server cannot know that its heads have been built on. Nor may a fork reach back over the gap.
      if (world.isResident(ledger)) ledger.heads = [...heads, ...ledger.heads];
      ledger.forkable = ledger.events.slice(-1);
    },
  ],
  peerModerates: [
    2,
    async (scene) => {
      const { world, ledger, pick } = scene;
      const target = pick([...world.users.map(({ userId }) => userId), ...world.remoteUsers]);
      const was = ledger.membership(target);
      if (!world.isResident(ledger) || was === 'leave') return;
      const membership = was === 'ban' ? 'leave' : pick(['ban', 'leave']);
      await publish(scene, { type: 'm.room.member', state_key: target, content: { membership } });
    },
  ],
  peerChangesKeys: [
    1,
    async ({ world, ledger, pick }) => {
      const userId = pick(world.remoteUsers);
      const version = (world.keyVersions.get(userId) ?? 0) + 1;
      world.keyVersions.set(userId, version);
      if (!world.isResident(ledger) || ledger.membership(userId) !== 'join') return;
      const content = { user_id: userId, device_id: 'D', stream_id: version, prev_id: [], deleted: true };
      await world.peer.sendTransaction(world.server, { edus: [{ edu_type: 'm.device_list_update', content }] });
    },
  ],
};
