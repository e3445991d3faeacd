import { expect, test } from 'vitest';
import { announceDevices } from '../../src/ingest/deciders/device-lists.js';
import { keyUpload } from '../encryption/keys.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { eventually } from '../support/scratch.js';
import { ScriptedPeer } from '../support/scripted-peer.js';

const V1 = '/_matrix/federation/v1';
const HIDDEN = { allow_device_name_lookup_over_federation: false, rooms: { directory_over_federation: false } };

test.each([
  ['shown by default', {}, true],
  ['hidden on request', HIDDEN, false],
])('device names and the room directory are %s', async (_, config, isShown) => {
  const [server, peer] = [await startFederatedServer(config), await ScriptedPeer.start()];
  const user = await server.register(undefined, { initial_device_display_name: 'Телефон' });
  const { userId, deviceId } = user;
  await user.post('/keys/upload', keyUpload(user));
  await user.createRoom({ visibility: 'public' });
  const announcement = { userId, destinations: [peer.name], deviceIds: [deviceId], signingKeys: false };
  await server.node.submit(announceDevices, { ...announcement, cursor: { name: 'test', through: 1 } });

  const query = { device_keys: { [userId]: [] } };
  for (const told of [
    await peer.ok(server, 'GET', `${V1}/user/devices/${enc(userId)}`),
    await peer.ok(server, 'POST', `${V1}/user/keys/query`, query),
    await eventually(() => peer.edus.find(({ edu_type }) => edu_type === 'm.device_list_update') ?? false),
  ]) {
    expect(JSON.stringify(told)).toContain(deviceId);
    expect(JSON.stringify(told).includes('Телефон')).toBe(isShown);
  }
  expect((await peer.request(server, 'GET', `${V1}/publicRooms`)).status).toBe(isShown ? 200 : 403);
  expect((await peer.request(server, 'POST', `${V1}/publicRooms`, {})).status).toBe(isShown ? 200 : 403);

  expect(JSON.stringify(await user.post('/keys/query', query))).toContain('Телефон');
  expect((await user.get('/publicRooms')).chunk).toHaveLength(1);
});
