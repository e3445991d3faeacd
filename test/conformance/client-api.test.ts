import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { defineCommand } from '../../src/ingest/command.js';
import { newRecord } from '../../src/log/record.js';
import { inboxSummaries } from '../../src/projections/views/to-device.js';
import { bodies, inRoom, messages } from '../rooms/support.js';
import { enc } from '../support/client.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { follower, setData } from '../sync/support.js';

let server, alice, bob;

beforeAll(async () => {
  server = await TestServer.start({ delete_empty_account_data: true });
  [alice, bob] = await Promise.all([server.register(), server.register()]);
});

test.each([
  ['GET', '/_matrix/client/versions', 200],
  ['OPTIONS', '/sync', 200],
  ['GET', '/sync', 401],
  ['GET', '/nothing', 404],
  ['DELETE', '/sync', 405],
])('a browser may read the answer to %s %s', async (method, path, expected) => {
  const { status, headers } = await server.anonymous().request(method, path);
  expect([status, headers.get('access-control-allow-origin')]).toEqual([expected, '*']);
});

test.each([
  ['GET', '/_matrix/client/v1/auth_metadata'],
  ['GET', '/login/sso/redirect?redirectUrl=x'],
  ['POST', '/_matrix/policy/v1/sign'],
])('%s %s says that the server has no such feature', async (method, path) => {
  expect(await server.anonymous().refusal(method, path)).toBe('404 M_UNRECOGNIZED');
});

describe('account data', () => {
  const pathOf = (type, roomId?) =>
    `/user/${enc(alice.userId)}${roomId ? `/rooms/${enc(roomId)}` : ''}/account_data/${type}`;
  const unstable = (path) => `/_matrix/client/unstable/org.matrix.msc3391${path}`;

  test.each([false, true])(
    'is deleted, and only a client that had it hears of that (in a room: %s)',
    async (isOfRoom) => {
      const room = isOfRoom ? await alice.createRoom() : undefined;
      const notesIn = (answer) =>
        (room ? answer.rooms.join[room] : answer).account_data.events.filter(({ type }) => type === 'note');
      const path = pathOf('note', room);
      for (const remove of [() => alice.ok('DELETE', unstable(path)), () => alice.put(path, {})]) {
        await alice.put(path, { text: 'x' });
        const next = await follower(alice);
        expect(await bob.refusal('DELETE', unstable(path))).toBe('403 M_FORBIDDEN');
        await remove();
        expect(notesIn(await next())).toEqual([{ type: 'note', content: {} }]);
        expect(notesIn(await alice.sync())).toEqual([]);
        expect(await alice.refusal('GET', path)).toBe('404 M_NOT_FOUND');
      }
      expect(await alice.refusal('DELETE', unstable(pathOf('m.fully_read', room)))).toBe('405 M_BAD_JSON');
    },
  );

  test('that is empty is kept, unless the server is told otherwise', async () => {
    const carol = await (await TestServer.start()).register();
    await setData(carol, 'note', {});
    expect(await carol.get(`/user/${enc(carol.userId)}/account_data/note`)).toEqual({});
    expect((await carol.sync()).account_data.events).toContainEqual({ type: 'note', content: {} });
  });

  test("that holds a device's notification settings goes with that device", async () => {
    const phone = await alice.login();
    const [kept, gone] = [alice, phone].map(
      ({ deviceId }) => `org.matrix.msc3890.local_notification_settings.${deviceId}`,
    );
    for (const type of [kept, gone]) await setData(alice, type, { is_silenced: true });
    await phone.post('/logout');
    expect(await alice.refusal('GET', pathOf(gone))).toBe('404 M_NOT_FOUND');
    expect(await alice.get(pathOf(kept))).toEqual({ is_silenced: true });
  });
});

test('a page is filtered by relation type, and its token leads on to what the filter hid', async () => {
  const room = await alice.createRoom();
  const event_id = await alice.send(room, 'root');
  for (const rel_type of ['m.thread', 'm.reference']) {
    await alice.send(room, { msgtype: 'm.text', body: rel_type, 'm.relates_to': { rel_type, event_id } });
  }
  const page = (name) => messages(alice, room, { dir: 'b', filter: `{"org.matrix.msc3874.${name}":["m.thread"]}` });
  expect(bodies((await page('not_rel_types')).chunk)).toEqual(['m.reference', 'root']);
  const { chunk, end } = await page('rel_types');
  expect([bodies(chunk), typeof end]).toEqual([['m.thread'], 'string']);
  expect(bodies((await messages(alice, room, { dir: 'b', from: end })).chunk)).toEqual(['root']);
});

test.each([
  ['11', [403, 403, 403, 403, 403, 403]],
  ['org.matrix.msc3757.11', [200, 200, 200, 403, 403, 400]],
])("room version %s decides who may set state under a user's ID", async (room_version, expected) => {
  const room = await alice.createRoom({ room_version, power_level_content_override: { events: { owned: 0 } } });
  await bob.join(room);
  const attempts = [
    [bob, `${bob.userId}_phone`],
    [alice, bob.userId],
    [alice, `${bob.userId}_phone`],
    [bob, `${alice.userId}_phone`],
    [bob, '@equal_in_power:elsewhere'],
    [alice, '@nobody'],
  ];
  const answers = await Promise.all(
    attempts.map(([user, key]) => user.request('PUT', inRoom(room, `state/owned/${enc(key)}`), {})),
  );
  expect(answers.map(({ status }) => status)).toEqual(expected);
});

test("a to-device message that follows its device's removal is not queued, and is released for erasure", async () => {
  const { userId, deviceId, post } = await alice.login();
  await post('/logout');
  const heard = [];
  onTestFinished(server.node.views.onRecords((records) => heard.push(...records)));
  // What a sender decides if it saw the device just before the logout.
  const queueLate = defineCommand('test.queue-late', async (decision) => {
    decision.append(newRecord('ToDeviceQueued', { userId, deviceId }, { erasable: '{"type":"late"}' }));
  });
  await server.node.submit(queueLate, null);
  const { position } = heard.find(({ type }) => type === 'ToDeviceQueued');
  await eventually(() => heard.some(({ releases }) => releases.includes(position)));
  expect(await server.node.views.get(inboxSummaries, [userId, deviceId])).toBeUndefined();
});

test('the views are the same after a replay', () => server.expectReplayToMatch());
