import { createClient } from 'matrix-js-sdk';
import { logger } from 'matrix-js-sdk/lib/logger.js';
import { SlidingSync } from 'matrix-js-sdk/lib/sliding-sync.js';
import { beforeAll, expect, test } from 'vitest';
import { PASSWORD } from '../support/client.js';
import { serve, writeConfig } from '../support/process.js';
import { atEnd, eventually } from '../support/scratch.js';

const quiet = { trace() {}, debug() {}, info() {}, warn() {}, error() {}, log() {}, getChild: () => quiet };
logger.disableAll();

let baseUrl;
beforeAll(async () => {
  const { file, url } = await writeConfig();
  await serve(file);
  baseUrl = url;
});

async function register(username) {
  const anonymous = createClient({ baseUrl, logger: quiet });
  const account = { username, password: PASSWORD };
  const { session } = await anonymous.registerRequest(account).catch((error) => error.data);
  const done = await anonymous.registerRequest({ ...account, auth: { type: 'm.login.dummy', session } });
  const client = createClient({
    baseUrl,
    logger: quiet,
    accessToken: done.access_token,
    userId: done.user_id,
    deviceId: done.device_id,
  });
  atEnd(() => client.stopClient());
  return client;
}

const said = (client, roomId) =>
  client
    .getRoom(roomId)
    .getLiveTimeline()
    .getEvents()
    .flatMap((event) => event.getContent().body ?? []);
const until = (read, value) => eventually(() => expect(read()).toEqual(value));

test('two people register, create a room, invite, join and talk', async () => {
  const [alice, bob] = [await register('alice'), await register('bob')];
  await Promise.all([alice.startClient(), bob.startClient({ lazyLoadMembers: true })]);
  const { room_id: roomId } = await alice.createRoom({ name: 'Tea', preset: 'private_chat' });
  await alice.invite(roomId, bob.getUserId());
  await until(() => [bob.getRoom(roomId).getMyMembership(), bob.getRoom(roomId).name], ['invite', 'Tea']);
  await bob.joinRoom(roomId);
  await until(() => [alice, bob].map((client) => client.getRoom(roomId).getJoinedMemberCount()), [2, 2]);

  await alice.sendTextMessage(roomId, 'Hello, Bob');
  await until(() => said(bob, roomId), ['Hello, Bob']);
  await bob.sendTyping(roomId, true, 60_000);
  await until(() => alice.getRoom(roomId).getMember(bob.getUserId()).typing, true);
  const { event_id } = await bob.sendTextMessage(roomId, 'Hello, Alice');
  await until(() => [alice, bob].map((client) => said(client, roomId)), Array(2).fill(['Hello, Bob', 'Hello, Alice']));
  await alice.sendReadReceipt(alice.getRoom(roomId).findEventById(event_id));
  await until(() => bob.getRoom(roomId).getEventReadUpTo(alice.getUserId(), true), event_id);
  await until(() => bob.getUser(alice.getUserId()).presence, 'online');
});

test('the sliding-sync client lists rooms and follows them', async () => {
  const [carol, dave] = [await register('carol'), await register('dave')];
  const { room_id: first } = await carol.createRoom({ name: 'First', preset: 'public_chat' });
  await dave.joinRoom(first);
  const wanted = { timeline_limit: 5, required_state: [['*', '*']] };
  const slidingSync = new SlidingSync(
    baseUrl,
    new Map([['all', { ranges: [[0, 9]], ...wanted }]]),
    wanted,
    carol,
    30_000,
  );
  await carol.startClient({ slidingSync });
  await until(() => carol.getRooms().map(({ name }) => name), ['First']);

  await dave.sendTextMessage(first, 'Are you there?');
  await until(() => said(carol, first), ['Are you there?']);
  await dave.sendTyping(first, true, 60_000);
  await until(() => carol.getRoom(first).getMember(dave.getUserId()).typing, true);
  const { room_id: second } = await dave.createRoom({ name: 'Second', invite: [carol.getUserId()] });
  await until(() => carol.getRoom(second).getMyMembership(), 'invite');
  await carol.joinRoom(second);
  await dave.sendTextMessage(second, 'Welcome');
  await until(() => said(carol, second), ['Welcome']);
  expect(slidingSync.getListData('all').joinedCount).toBe(2);
});
