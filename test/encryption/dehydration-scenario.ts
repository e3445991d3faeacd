import { expect } from 'vitest';
import { claim, keyUpload, sendToDevice } from './keys.js';

export const DEHYDRATED = '/_matrix/client/unstable/org.matrix.msc3814.v1/dehydrated_device';

export const dehydration = ({ userId }, deviceId) => ({
  device_id: deviceId,
  device_data: { algorithm: 'org.example', pickle: `pickle of ${deviceId}` },
  initial_device_display_name: 'Спящее',
  ...keyUpload({ userId, deviceId }, 1),
});

/** What any homeserver with dehydrated devices must answer. */
export async function storeReadAndReplace(server) {
  const [owner, friend] = [await server.register(), await server.register()];
  const { userId } = owner;
  const keyed = async () =>
    Object.keys((await friend.post('/keys/query', { device_keys: { [userId]: [] } })).device_keys[userId]);
  for (const method of ['GET', 'DELETE']) expect(await owner.refusal(method, DEHYDRATED)).toBe('404 M_NOT_FOUND');

  const first = dehydration(owner, 'a/b+c');
  const events = `${DEHYDRATED}/${encodeURIComponent('a/b+c')}/events`;
  expect(await owner.put(DEHYDRATED, first)).toEqual({ device_id: 'a/b+c' });
  expect(await owner.get(DEHYDRATED)).toEqual({ device_id: 'a/b+c', device_data: first.device_data });
  expect(await keyed()).toEqual(['a/b+c']);
  const device = { userId, deviceId: 'a/b+c' };
  for (const keys of [first.one_time_keys, first.fallback_keys]) {
    expect([await claim(friend, device)]).toEqual(Object.keys(keys));
  }

  for (const n of [1, 2, 3]) await sendToDevice(friend, device, { n });
  const notes = [1, 2, 3].map((n) => ({ type: 'org.example.test', sender: friend.userId, content: { n } }));
  let next_batch;
  for (const expected of [notes.slice(0, 2), notes.slice(2), []]) {
    const page = await owner.post(`${events}?limit=2`, { next_batch });
    expect(page).toEqual({ events: expected, next_batch: expect.any(String) });
    next_batch = page.next_batch;
  }
  const page = await owner.get(`${events}?limit=2`);
  expect(page.events).toEqual(notes.slice(0, 2));
  expect(await owner.get(`${events}?from=${page.next_batch}`)).toEqual({ events: notes.slice(2) });
  expect(await owner.refusal('GET', `${events}?from=junk`)).toBe('400 M_INVALID_PARAM');
  expect(await friend.refusal('GET', events)).toBe('403 M_FORBIDDEN');
  expect(await owner.refusal('GET', `${DEHYDRATED}/${owner.deviceId}/events`)).toBe('403 M_FORBIDDEN');

  await owner.put(DEHYDRATED, dehydration(owner, 'SECOND'));
  expect(await keyed()).toEqual(['SECOND']);
  expect(await owner.refusal('POST', events, {})).toBe('403 M_FORBIDDEN');
  expect(await owner.ok('DELETE', DEHYDRATED)).toEqual({ device_id: 'SECOND' });
  expect(await keyed()).toEqual([]);
  expect((await owner.get('/devices')).devices).toHaveLength(1);
}
