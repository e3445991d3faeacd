import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { storeReadAndReplace } from '../encryption/dehydration-scenario.js';
import { claim, ENCRYPTION, keyUpload, sendToDevice } from '../encryption/keys.js';
import { silenceSdk, startSdk } from '../encryption/sdk-scenario.js';
import { startRecordingBridge, writeRegistration } from '../support/bridge.js';
import { Client } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { pythonWith } from '../support/python.js';
import { atEnd, eventually, scratchFolder } from '../support/scratch.js';
import { startSynapse } from '../support/synapse.js';

const SCRIPT = fileURLToPath(new URL('echo-bridge.py', import.meta.url));
const PATIENCE_MS = 60_000;

let engram, synapse, ours, theirs, echo;
beforeAll(async () => {
  const both = { 'de.sorunome.msc2409.push_ephemeral': true };
  [ours, theirs] = [await startRecordingBridge('hook', both), await startRecordingBridge('hook', both)];
  echo = await writeRegistration('echo');
  engram = await startFederatedServer({ app_services: [ours.file, echo.file] });
  synapse = await startSynapse({
    app_service_config_files: [theirs.file],
    experimental_features: {
      msc2409_to_device_messages_enabled: true,
      msc3202_transaction_extensions: true,
      msc3814_enabled: true,
    },
  });
});

/** Returns what kills it. */
async function startEcho(cwd) {
  const python = await pythonWith('mautrix', {
    'mautrix[encryption]': '0.21.1',
    aiosqlite: '0.22.1',
    asyncpg: '0.30.0',
  });
  const options = { cwd, env: { PATH: process.env.PATH } };
  const child = spawn(python, [SCRIPT, engram.url, engram.name, echo.file], options);
  child.stderr.pipe(process.stderr, { end: false });
  const closed = once(child, 'close');
  const kill = () => child.kill('SIGKILL') && closed;
  atEnd(kill);
  await Promise.race([once(child.stdout, 'data'), closed]);
  expect(child.exitCode).toBeNull();
  return kill;
}

const isAnswered = (sdk, roomId, text) =>
  eventually(() => {
    const events = sdk.getRoom(roomId).getLiveTimeline().getEvents();
    const answer = events.find((event) => event.getContent().body === `You said: ${text}`);
    expect(answer?.getWireType()).toBe('m.room.encrypted');
  }, PATIENCE_MS);

test('a mautrix bridge decrypts and answers, follows new devices, refills its keys and catches up', async () => {
  silenceSdk();
  const folder = scratchFolder();
  const kill = await startEcho(folder);
  const bot = { userId: `@echo:${engram.name}`, deviceId: 'ECHO' };

  async function meet(user) {
    const roomId = await user.createRoom({ initial_state: [ENCRYPTION] });
    await user.invite(roomId, bot.userId);
    const sdk = await startSdk(user, {});
    await eventually(() => sdk.getRoom(roomId)?.getJoinedMemberCount() === 2, PATIENCE_MS);
    await sdk.sendTextMessage(roomId, 'Привет');
    await isAnswered(sdk, roomId, 'Привет');
    return [sdk, roomId];
  }
  const user = await engram.register();
  const [alice, roomId] = await meet(user);
  const [remote] = await meet(await synapse.register());
  remote.stopClient();

  // The new device says nothing, so only a device list can tell the bridge of it.
  const added = await user.login();
  const laptop = await startSdk(added, {});
  const known = async () => (await user.post('/keys/query', { device_keys: { [user.userId]: [] } })).device_keys;
  await eventually(async () => added.deviceId in (await known())[user.userId]);
  await alice.sendTextMessage(roomId, 'two devices');
  await isAnswered(laptop, roomId, 'two devices');
  laptop.stopClient();

  const keysLeft = async () =>
    (await new Client(engram.url, echo.token).post('/keys/upload?device_id=ECHO')).one_time_key_counts
      .signed_curve25519;
  for (let left = await keysLeft(); left > 0; left--) await claim(user, bot);
  await eventually(async () => (await keysLeft()) >= 10);

  await kill();
  for (const text of ['while down', 'still down']) {
    await alice.getCrypto().forceDiscardSession(roomId);
    await alice.sendTextMessage(roomId, text);
  }
  await engram.restart();
  await startEcho(folder);
  for (const text of ['while down', 'still down']) await isAnswered(alice, roomId, text);
  alice.stopClient();
});

async function toldBy(server, bridge) {
  const [bot, ghost] = [await bridge.puppet(server, 'hook'), await bridge.puppet(server, '_hook_ghost')];
  const [friend, stranger] = [await server.register('friend'), await server.register('stranger')];
  const roomId = await friend.createRoom({ initial_state: [ENCRYPTION] });
  await ghost.join(roomId);
  await bot.post('/keys/upload', keyUpload(bot, 1));
  await ghost.post('/keys/upload', keyUpload(ghost, 3));
  await claim(friend, ghost);
  for (const _ of ['one-time', 'fallback']) await claim(friend, bot);
  await bridge.hears(await friend.send(roomId, 'before'));
  bridge.transactions.clear();

  for (const user of [stranger, friend]) await user.post('/keys/upload', keyUpload(user));
  for (const user of [stranger, ghost]) await sendToDevice(friend, user, { text: 'ключ', nothing: null });
  await eventually(() => bridge.toDevice().length > 0 && bridge.listed('changed').includes(friend.userId));
  await bridge.hears(await friend.send(roomId, 'after'));
  const counts = ['device_one_time_keys_count', 'device_one_time_key_counts', 'device_unused_fallback_key_types'];
  const told = {
    members: [...new Set([...bridge.transactions.values()].flatMap(Object.keys))].sort(),
    toDevice: bridge.toDevice(),
    listed: [friend, stranger].map(({ userId }) => bridge.listed('changed').includes(userId)),
    left: bridge.listed('left'),
    counts: counts.map((member) => [bot, ghost, friend].map((device) => bridge.latest(member, device))),
  };
  // Synapse leaves out a count of 0. Engram gives it, since some clients take a missing count for an unknown one.
  return JSON.parse(JSON.stringify(told).replaceAll(server.name, 'server').replaceAll('"signed_curve25519":0', ''));
}

test('a bridge is told of keys what Synapse tells it', async () => {
  expect(await toldBy(engram, ours)).toEqual(await toldBy(synapse, theirs));
});

test('Synapse gives the answers about dehydrated devices that Engram is held to', () => storeReadAndReplace(synapse));
