import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { keptDevices } from '../../src/projections/views/remote-devices.js';
import { dropUnfollowedLists, Standings } from '../../src/services/encryption/remote-devices.js';
import { startFederatedServer } from '../support/federation.js';
import { eventually } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom, V1 } from '../support/scripted-room.js';
import { crossSigningSet } from './keys.js';

let server, alice, peer, room;
let isDown = false;
const users = new Map();

/** A user of the peer, and the truth about their devices. */
class RemoteUser {
  userId = peer.userId(`ü${users.size}`);
  devices = new Map();
  streamId = 1;
  fetches = 0;

  static async join(to = room) {
    const user = new RemoteUser();
    users.set(user.userId, user);
    user.change('FIRST', 'key');
    await to.push(server, to.member(user.userId, 'join'));
    return user;
  }

  /** Gives a device a key, or without one deletes it. Returns the update. */
  change(device_id, key?) {
    const keys = { user_id: this.userId, device_id, keys: { key } };
    if (key) this.devices.set(device_id, keys);
    else this.devices.delete(device_id);
    const place = { prev_id: [this.streamId], stream_id: ++this.streamId };
    return { user_id: this.userId, device_id, ...place, ...(key ? { keys } : { deleted: true }) };
  }

  get truth() {
    return keysOf(Object.fromEntries(this.devices));
  }

  query = (deviceIds = []) => alice.post('/keys/query', { device_keys: { [this.userId]: deviceIds } });
  seen = async (deviceIds?) => keysOf((await this.query(deviceIds)).device_keys[this.userId]);
  settled = () => eventually(async () => (await new Standings(server.node).of(this.userId)) === 'current');
}

const keysOf = (devices) =>
  devices &&
  Object.entries(devices)
    .map(([id, { keys }]) => `${id}=${keys.key}`)
    .sort();
const send = (content, edu_type = 'm.device_list_update') =>
  peer.sendTransaction(server, { edus: [{ edu_type, content }] });

function listDevices({ params }) {
  const user = users.get(params.userId);
  user.fetches++;
  const devices = [...user.devices].map(([device_id, keys]) => ({ device_id, keys, device_display_name: 'Телефон' }));
  return isDown ? reply(502, '') : { user_id: user.userId, stream_id: user.streamId, devices };
}

function queryKeys({ body }) {
  const lists = Object.keys(body.device_keys).map((id) => [id, Object.fromEntries(users.get(id).devices)]);
  return isDown ? reply(502, '') : { device_keys: Object.fromEntries(lists) };
}

async function whileDown(work) {
  isDown = true;
  await work().finally(() => {
    isDown = false;
  });
}

async function joinedRoom() {
  const made = new ScriptedRoom(peer);
  await alice.join(made.roomId, peer.name);
  return made;
}

beforeAll(async () => {
  [server, peer] = await Promise.all([startFederatedServer(), ScriptedPeer.start()]);
  peer.route('GET', `${V1}/user/devices/:userId`, listDevices);
  peer.route('POST', `${V1}/user/keys/query`, queryKeys);
  alice = await server.register();
  room = await joinedRoom();
});

test('a list is fetched once, follows its updates, and is served while its server is down', async () => {
  const user = await RemoteUser.join();
  const { device_keys } = await user.query();
  expect(device_keys[user.userId].FIRST.unsigned).toEqual({ device_display_name: 'Телефон' });
  const { master, self } = crossSigningSet(user.userId);
  await whileDown(async () => {
    for (const update of [user.change('__proto__', 'a'), user.change('B', 'b'), user.change('FIRST')])
      await send(update);
    await send({ user_id: user.userId, master_key: master.key, self_signing_key: self.key }, 'm.signing_key_update');
    await server.restart({ deleteViews: true });
    expect([await user.seen(), await user.seen(['B'])]).toEqual([['B=b', '__proto__=a'], ['B=b']]);
    const { failures, master_keys } = await user.query();
    expect([failures, master_keys, user.fetches]).toEqual([{}, { [user.userId]: master.key }, 1]);
  });
});

test.each([
  ['follows a lost one', (user) => user.change('B', 'b')],
  [
    'has no keys and follows nothing',
    ({ userId }) => ({ user_id: userId, device_id: 'placeholder', stream_id: 1, prev_id: [] }),
  ],
  [
    "has another user's keys",
    (user) => ({ ...user.change('B', 'b'), prev_id: [2], keys: { user_id: alice.userId, device_id: 'B' } }),
  ],
  ['is malformed', ({ userId }) => ({ user_id: userId, device_id: 7, stream_id: 1.5, prev_id: 'none' })],
])('an update that %s is announced, and has the list fetched again unasked', async (_, update) => {
  const user = await RemoteUser.join();
  await user.query();
  const since = (await alice.sync()).next_batch;
  user.change('LOST', 'lost');
  await send(update(user));
  expect((await alice.sync({ since })).device_lists.changed).toEqual([user.userId]);
  await user.settled();
  await whileDown(async () => expect(await user.seen()).toEqual(user.truth));
});

test("a user's first update wakes no client if its device has no keys", async () => {
  const { userId } = await RemoteUser.join();
  const since = (await alice.sync()).next_batch;
  await send({ user_id: userId, device_id: 'BARE', stream_id: 1, prev_id: [0] });
  expect((await alice.sync({ since })).device_lists?.changed ?? []).toEqual([]);
});

test('a stale list is given with a failure while its server is down, and is mended afterwards', async () => {
  const user = await RemoteUser.join();
  await user.query();
  await whileDown(async () => {
    user.change('LOST', 'lost');
    await send(user.change('FIRST'));
    expect([await user.seen(), Object.keys((await user.query()).failures)]).toEqual([[], [peer.name]]);
  });
  expect(await user.seen()).toEqual(['LOST=lost']);
});

test('an answer that an update has overtaken is neither shared nor trusted', async () => {
  const user = await RemoteUser.join();
  let release;
  peer.route('GET', `${V1}/user/devices/:userId`, (request) => {
    peer.route('GET', `${V1}/user/devices/:userId`, listDevices);
    const old = listDevices(request);
    return new Promise((resolve) => {
      release = () => resolve(old);
    });
  });
  const slow = user.query();
  await eventually(() => release !== undefined);
  await send(user.change('FIRST', 'new'));
  expect(await user.seen()).toEqual(['FIRST=new']);
  release();
  await slow;
  expect(await user.seen()).toEqual(['FIRST=new']);
});

test('a list is not trusted across a time when this server was not in the room, and is dropped in the end', async () => {
  const own = await joinedRoom();
  const user = await RemoteUser.join(own);
  await user.query();
  await alice.leave(own.roomId);
  user.change('UNHEARD', 'key');
  await alice.join(own.roomId, peer.name);
  expect(await user.seen()).toEqual(user.truth);
  await own.push(server, own.member(user.userId, 'leave'));
  await whileDown(async () => expect(await user.seen()).toBeUndefined());
  const kept = async () => (await server.node.views.scan(keptDevices, {})).map(({ key }) => key[0]);
  const before = await kept();
  await dropUnfollowedLists(server.node, new AbortController().signal);
  const after = await kept();
  expect(before.filter((userId) => !after.includes(userId))).toEqual([user.userId]);
});

test('many users of one server are asked for in one request, and kept', async () => {
  const many = [];
  for (let count = 0; count < 12; count++) many.push(await RemoteUser.join());
  await alice.post('/keys/query', { device_keys: Object.fromEntries(many.map(({ userId }) => [userId, ['OTHER']])) });
  await whileDown(async () => {
    for (const user of many) expect([await user.seen(), user.fetches]).toEqual([user.truth, 0]);
  });
});

test('whatever updates are lost, repeated or out of order, the list is right once the last has come', async () => {
  const step = fc.tuple(
    fc.constantFrom('A', 'B'),
    fc.boolean(),
    fc.constantFrom('sent', 'lost', 'late', 'twice', 'queried'),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 2, maxLength: 6 }), async (steps) => {
      const [user, late] = [await RemoteUser.join(), []];
      await user.query();
      for (const [deviceId, stays, fate] of steps) {
        const update = user.change(deviceId, stays && `key${user.streamId}`);
        if (fate === 'late' || fate === 'twice') late.push(update);
        if (fate === 'sent' || fate === 'twice') await send(update);
        if (fate === 'queried') await user.query();
      }
      for (const update of [user.change('LAST', 'key'), ...late]) await send(update);
      expect(await user.seen()).toEqual(user.truth);
    }),
    { numRuns: 20 },
  );
});

test('the views are the same after a replay', () => server.expectReplayToMatch());
