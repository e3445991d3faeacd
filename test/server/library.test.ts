import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import * as engram from '../../src/index.js';
import { Column, defineView, followRecords, openLog, runViews } from '../../src/log-api.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { atEnd, eventually, scratchFolder } from '../support/scratch.js';

const PROJECT = fileURLToPath(new URL('../..', import.meta.url));

const counts = new Column('example_counts');
const counting = defineView({
  name: 'example',
  version: 1,
  columns: [counts],
  records: ['PduRecorded'],
  fold: async ({ body }, draft) =>
    draft.put(counts, [body.roomId], ((await draft.get(counts, [body.roomId])) ?? 0) + 1),
});

async function embedded(options?) {
  const data_dir = scratchFolder();
  const server = await engram.startServer(
    { data_dir, listeners: [{ bind: '127.0.0.1:0' }], log_level: 'error' },
    options,
  );
  atEnd(() => server.close());
  const sender = await engram.ensureUser(server, 'alice');
  return { server, data_dir, sender, roomId: await engram.createRoom(server, sender, { room_version: '5' }) };
}

test('the examples of the README and of the library page run as they stand', async () => {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(PROJECT, join(folder, 'node_modules/engram-homeserver'));
  const outputs = [];
  for (const page of ['README.md', 'docs/library.md']) {
    writeFileSync(join(folder, 'example.mjs'), /```js\n(.*?)```/s.exec(readFileSync(join(PROJECT, page), 'utf8'))[1]);
    outputs.push((await promisify(execFile)(process.execPath, ['example.mjs'], { cwd: folder })).stdout);
  }
  expect(outputs).toEqual(['Hello from the log in Lobby\n', '@alice:localhost has sent 1\n']);
});

test("a program's events meet the room's rules and the parser's checks", async () => {
  const { server, sender, roomId } = await embedded();
  const userId = await engram.ensureUser(server, 'bob');
  await expect(engram.join(server, { room: roomId, userId })).rejects.toMatchObject({ errcode: 'M_FORBIDDEN' });
  await engram.invite(server, { roomId, sender, userId });
  await engram.join(server, { room: roomId, userId });
  await engram.sendState(server, { roomId, sender, type: 'm.room.topic', content: { topic: 'Tea' } });
  await engram.leave(server, { roomId, userId });
  const room = await server.rooms.open(roomId);
  expect([(await room.get('m.room.topic')).pdu.content, await room.membership(userId)]).toEqual([
    { topic: 'Tea' },
    'leave',
  ]);

  const before = server.views.position;
  await expect(engram.message(server, { roomId, sender, body: '\ud83d' })).rejects.toMatchObject({
    errcode: 'M_NOT_JSON',
  });
  await expect(engram.send(server, { roomId, sender, type: 'x', content: 'text' })).rejects.toMatchObject({
    errcode: 'M_BAD_JSON',
  });
  await expect(engram.message(server, { roomId, sender: '@a:elsewhere', body: '' })).rejects.toBeInstanceOf(
    engram.MatrixError,
  );
  expect(server.views.position).toBe(before);
});

test('a custom view runs inside a server or beside it, and a reader follows live', async () => {
  const { server, data_dir, sender, roomId } = await embedded({ views: [counting] });
  const log = await openLog(pathToFileURL(join(data_dir, 'log')).href);
  const beside = await runViews({ log, folder: scratchFolder(), views: [counting] });
  atEnd(() => beside.close());
  const created = await beside.views.get(counts, [roomId]);
  const records = followRecords(log, server.views.position + 1, new AbortController().signal);
  const eventId = await engram.message(server, { roomId, sender, body: 'One more' });
  expect((await records.next()).value.body.eventId).toBe(eventId);
  await records.return();
  expect(await server.views.get(counts, [roomId])).toBe(created + 1);
  await eventually(async () => (await beside.views.get(counts, [roomId])) === created + 1);
  await expect(embedded({ views: [defineView({ ...counting.definition, name: 'room_state' })] })).rejects.toThrow(
    'named room_state',
  );
});

test('the example module lets in invites from listed servers only', async () => {
  const [friend, stranger] = [await startFederatedServer(), await startFederatedServer()];
  const modules = {
    folder: join(PROJECT, 'examples/modules'),
    settings: { 'invite-filter': { allowed_servers: [friend.name] } },
  };
  const { userId: user_id } = await (await startFederatedServer({ modules })).register();
  const statuses = [];
  for (const server of [friend, stranger]) {
    const inviter = await server.register();
    statuses.push(
      (await inviter.request('POST', `/rooms/${enc(await inviter.createRoom())}/invite`, { user_id })).status,
    );
  }
  expect(statuses).toEqual([200, 403]);
});
