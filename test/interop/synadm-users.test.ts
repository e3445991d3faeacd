import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, expect, test } from 'vitest';
import { PASSWORD } from '../support/client.js';
import { scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { synapsePython } from '../support/synapse.js';

const SECRET = 'a shared secret';
let server;
let tool;
let synadm;

beforeAll(async () => {
  server = await TestServer.start({ registration_shared_secret: SECRET });
  const admin = await server.registerAdmin('root');
  const [bin, home] = [dirname(await synapsePython()), scratchFolder()];
  const config = join(home, 'synadm.yaml');
  writeFileSync(
    config,
    JSON.stringify({ user: 'root', token: admin.token, base_url: server.url, homeserver: 'localhost', format: 'json' }),
  );
  tool = async (name, args) => (await promisify(execFile)(join(bin, name), args, { env: { HOME: home } })).stdout;
  synadm = async (words) => {
    const output = await tool('synadm', ['-c', config, '--batch', '-o', 'minified', ...words.split(' ')]);
    const last = output.trim().split('\n').at(-1);
    return /^[[{]/.test(last) ? JSON.parse(last) : output;
  };
});

test('synadm manages users', async () => {
  expect((await synadm('version')).server_version).toMatch(/^Engram \d/);
  const user = await server.register('carol');
  const roomId = await user.createRoom();
  expect(await synadm('user modify carol --display-name Caroline')).toMatchObject({ displayname: 'Caroline' });
  expect((await synadm('user list -n carol')).users).toMatchObject([{ name: user.userId, admin: false }]);
  expect(await synadm('user membership carol --ids')).toEqual({ joined_rooms: [roomId], total: 1 });
  expect(Object.keys((await synadm('user whois carol')).devices)).toEqual([user.deviceId]);
  expect(await synadm('notice send @carol:localhost Hello')).toEqual([{ event_id: expect.any(String) }]);

  const newer = await user.login();
  await synadm(`user prune-devices ${user.userId} --device-id ${user.deviceId}`);
  expect((await newer.get('/devices')).devices).toHaveLength(1);
  await synadm('user password carol --password changed');
  await user.login({ password: 'changed' });
  await synadm('user deactivate carol --gdpr-erase');
  expect(await synadm('user details carol')).toMatchObject({ deactivated: true, erased: true });
});

test('synadm manages registration tokens', async () => {
  expect(await synadm('regtok new --token friends --uses-allowed 3')).toMatchObject({
    token: 'friends',
    uses_allowed: 3,
  });
  expect(await synadm('regtok update friends --uses-allowed -1')).toMatchObject({ uses_allowed: null });
  expect((await synadm('regtok list')).registration_tokens).toHaveLength(1);
  await synadm('regtok delete friends');
  expect((await synadm('regtok list')).registration_tokens).toEqual([]);
});

test("Synapse's own script registers an administrator", async () => {
  await tool('register_new_matrix_user', ['-u', 'scripted', '-p', PASSWORD, '--admin', '-k', SECRET, server.url]);
  const user = await Object.assign(server.anonymous(), { userId: '@scripted:localhost' }).login();
  expect(await user.get('/_synapse/admin/v1/users/@scripted:localhost/admin')).toEqual({ admin: true });
});
