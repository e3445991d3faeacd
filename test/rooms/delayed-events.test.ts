import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { bodies, inRoom, pageThrough, stateOf } from './support.js';

const BASE = '/_matrix/client/unstable/org.matrix.msc4140/delayed_events';
const HOUR_MS = 3_600_000;

let server, alice, bob;
beforeAll(async () => {
  server = await TestServer.start();
  [alice, bob] = await Promise.all([server.register(), server.register()]);
});

const delay = async (client, roomId, path, delayMs, content) =>
  (await client.put(inRoom(roomId, `${path}?org.matrix.msc4140.delay=${delayMs}`), content)).delay_id;
const pending = async (client) => (await client.get(BASE)).delayed_events;
const manage = (delayId, action) => server.anonymous().refusal('POST', `${BASE}/${delayId}/${action}`);

it('sends an event once when it is due, ahead of a later one and whatever the retries', async () => {
  const roomId = await alice.createRoom();
  const late = await delay(alice, roomId, 'send/x/late', HOUR_MS, { body: 'late' });
  const soon = await delay(alice, roomId, 'send/x/soon', 20, { body: 'soon' });
  await eventually(async () =>
    expect(await pending(alice)).toMatchObject([{ delay_id: late, delay: HOUR_MS, content: { body: 'late' } }]),
  );
  expect(await delay(alice, roomId, 'send/x/soon', 20, { body: 'soon' })).toBe(soon);
  expect(await pending(bob)).toEqual([]);
  expect(await manage(late, 'cancel')).toBe('200 undefined');
  expect(await manage(late, 'send')).toBe('404 M_NOT_FOUND');
  expect([await pending(alice), bodies(await pageThrough(alice, roomId, { dir: 'b' }))]).toEqual([[], ['soon']]);
});

it('is managed with its ID alone, which the log does not hold, and survives a restart', async () => {
  const roomId = await alice.createRoom();
  const delayId = await delay(alice, roomId, 'state/x/key', HOUR_MS, { left: true });
  const [before] = await pending(alice);
  await server.restart({ deleteViews: true });
  await alice.post(`${BASE}/${delayId}`, { action: 'restart' });
  expect((await pending(alice))[0].running_since).toBeGreaterThan(before.running_since);
  const folder = join(server.config.data_dir, 'log');
  const files = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isFile());
  const log = files.map(({ name }) => readFileSync(join(folder, name), 'latin1')).join('');
  expect([log.includes(delayId.slice(0, 22)), log.includes(delayId.slice(22))]).toEqual([true, false]);
  expect(await manage(delayId.slice(0, 22), 'send')).toBe('404 M_NOT_FOUND');
  await manage(delayId, 'send');
  expect(await stateOf(alice, roomId, 'x', 'key')).toEqual({ left: true });
});

it('drops an event that the room refuses when it is due, and refuses what can never be sent', async () => {
  const roomId = await alice.createRoom();
  await expect(delay(bob, roomId, 'state/x', 1, {})).rejects.toThrow('M_FORBIDDEN');
  await bob.join(roomId);
  await expect(delay(bob, roomId, 'state/x', 25 * HOUR_MS, {})).rejects.toThrow('M_MAX_DELAY_EXCEEDED');
  await delay(bob, roomId, 'state/x', 1, {});
  await eventually(async () => expect(await pending(bob)).toEqual([]));
  expect(await alice.refusal('GET', inRoom(roomId, 'state/x'))).toBe('404 M_NOT_FOUND');
});

it('rebuilds the same views from the log', () => server.expectReplayToMatch());
