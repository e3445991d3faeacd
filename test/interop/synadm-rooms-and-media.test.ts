import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { download, upload } from '../support/media.js';
import { scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { synapsePython } from '../support/synapse.js';

async function managedBySynadm(area) {
  const server = await TestServer.start();
  const [admin, user] = await Promise.all([server.registerAdmin('root'), server.register()]);
  const [tool, home] = [join(dirname(await synapsePython()), 'synadm'), scratchFolder()];
  const config = join(home, 'synadm.yaml');
  const settings = { user: 'root', token: admin.token, base_url: server.url, homeserver: 'localhost', format: 'json' };
  writeFileSync(config, JSON.stringify(settings));
  async function run(...words) {
    const args = ['-c', config, '--batch', '-o', 'minified', area, ...words];
    const { stdout } = await promisify(execFile)(tool, args, { env: { HOME: home } });
    return JSON.parse(stdout.trim().split('\n').at(-1));
  }
  return { admin, user, run };
}

test('synadm manages rooms', async () => {
  const { admin, user, run: room } = await managedBySynadm('room');
  const roomId = await user.createRoom({ name: 'Lobby' });
  expect((await room('list')).rooms).toMatchObject([{ room_id: roomId, name: 'Lobby', joined_members: 1 }]);
  expect(await room('join', roomId, admin.userId)).toEqual({ room_id: roomId });
  await room('make-admin', roomId);
  expect((await room('power-levels')).rooms[0].power_levels).toEqual({ [admin.userId]: 100 });
  expect(await room('block', roomId)).toEqual({ block: true });
  const { delete_id } = await room('delete', roomId);
  expect((await room('delete-status', '-r', roomId)).results).toMatchObject([{ delete_id, status: 'complete' }]);
  expect(await user.get('/joined_rooms')).toEqual({ joined_rooms: [] });
});

test('synadm manages media', async () => {
  const { user, run: media } = await managedBySynadm('media');
  const [roomId, id] = [await user.createRoom(), await upload(user, 'a file')];
  const [, mediaId] = id.split('/');
  await user.send(roomId, { msgtype: 'm.file', body: 'file', url: `mxc://${id}` });
  expect(await media('list', '-r', roomId)).toEqual({ local: [`mxc://${id}`], remote: [] });
  expect((await media('list', '-u', user.userId)).media).toMatchObject([{ media_id: mediaId, media_length: 6 }]);
  expect(await media('quarantine', '-r', roomId)).toEqual({ num_quarantined: 1 });
  expect((await download(user, id)).status).toBe(404);
  await media('unquarantine', '-i', mediaId);
  expect((await download(user, id)).status).toBe(200);
  expect(await media('purge', '-d', '1')).toEqual({ deleted: 0 });
  expect(await media('delete', '-i', mediaId)).toEqual({ deleted_media: [mediaId], total: 1 });
});
