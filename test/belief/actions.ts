import { nextMillisecond } from '../../src/support/waiting.js';
import { enc } from '../support/client.js';
import { setData } from '../sync/support.js';
import { memberSlot, relationOf } from './ledger.js';

export const NAMES = ['Иван', 'Zoë', '田中', 'Ivan', 'Νίκος', 'مريم'];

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

export const MEMBER_ACTIONS = {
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

export const OUTSIDER_ACTIONS = {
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

export const PEER_ACTIONS = {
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
  peerClearsRoom: [
    1,
    async (scene) => {
      const { world, ledger, pick } = scene;
      for (const { userId } of world.users.filter((user) => ledger.membership(user.userId) === 'join')) {
        await publish(scene, {
          type: 'm.room.member',
          state_key: userId,
          content: { membership: pick(['ban', 'leave', 'leave', 'leave']) },
        });
        await nextMillisecond();
      }
      await publish(scene, { content: world.message() });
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
