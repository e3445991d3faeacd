import { cpSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { verifyLog } from '../../src/audit/verify.js';
import { parseConfig } from '../../src/config/load.js';
import { askNode } from '../../src/node/control/ask.js';
import { backUpServer, restoreServer } from '../../src/node/offline/backup.js';
import { download, upload } from '../support/media.js';
import { scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { filesHolding, recordsIn } from './logs.js';
import { operatorOf } from './operator.js';

const backup = scratchFolder();
let server, cli, alice, bob, room, media, beforeRedaction;

const bodies = ({ rooms }) => rooms.join[room].timeline.events.flatMap(({ content }) => content.body ?? []);
const elsewhere = (config = {}) => parseConfig({ ...server.config, data_dir: scratchFolder(), ...config });

beforeAll(async () => {
  server = await TestServer.start();
  cli = operatorOf(server);
  [alice, bob] = [await server.register(), await server.register()];
  room = await alice.createRoom();
  await bob.join(room);
  media = await upload(alice, 'a file');
  await bob.post('/keys/upload', { one_time_keys: { 'signed_curve25519:A': { key: 'a' } } });
});

test('a backup of a running server copies only what is new, and loses at its next run what the server erased', async () => {
  const eventId = await alice.send(room, 'regretted words');
  beforeRedaction = (await server.node.rooms.event(eventId)).position;
  expect(await cli.ok('backup', backup)).toContain('New media files: 1.');
  expect(statSync(join(backup, 'signing.key')).mode & 0o777).toBe(0o600);
  await alice.redact(room, eventId);
  const second = await backUpServer(server.node.settings, backup);
  expect(second).toMatchObject({ newMediaFiles: 0, erasedParts: 0 });
  expect(second.newRecords).toBeLessThan(5);
  expect(filesHolding(backup, 'regretted words')).toHaveLength(1);

  await askNode(server.node.settings, 'erase', true);
  await alice.send(room, 'saved');
  await backUpServer(server.node.settings, backup);
  expect(filesHolding(backup, 'regretted words')).toEqual([]);
});

test('neither command overwrites what is not its own', async () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'notes.txt'), '');
  await expect(backUpServer(server.node.settings, folder)).rejects.toThrow('is not a backup');
  await expect(restoreServer(elsewhere(), folder)).rejects.toThrow('has no log and signing.key');
  expect(await cli.refused('restore', backup)).toContain('overwrites no log');
  await expect(restoreServer(elsewhere({ server_name: 'other' }), backup)).rejects.toThrow('Set server_name');
  await expect(restoreServer(elsewhere(), backup, 99_999)).rejects.toThrow('The backup ends at');
  const keyed = elsewhere();
  writeFileSync(join(keyed.data_dir, 'signing.key'), 'another key');
  await expect(restoreServer(keyed, backup)).rejects.toThrow('is not the key in the backup');
  expect(readFileSync(join(keyed.data_dir, 'signing.key'), 'utf8')).toBe('another key');
});

test('a restore to before an erasure says what stays erased, and gives a log that verifies', async () => {
  const settings = elsewhere();
  const { tip, lostParts } = await restoreServer(settings, backup, beforeRedaction);
  expect(tip.position).toBe(beforeRedaction);
  expect(lostParts).toContain(beforeRedaction);
  const restored = await TestServer.start({ data_dir: settings.data_dir });
  await verifyLog(restored.node.log, { publicKeys: [server.node.signingKey.publicKey] });
  expect(await restored.node.rooms.open(room)).toBeDefined();
  await expect(backUpServer(settings, backup)).rejects.toThrow('before it was restored');
  await restored.stop();
});

test('the part of a damaged data_dir before the damage can be restored, and no more', async () => {
  const damaged = scratchFolder();
  cpSync(backup, damaged, { recursive: true });
  const [file] = filesHolding(join(damaged, 'log'), 'saved');
  const bytes = readFileSync(file);
  bytes[bytes.indexOf('saved')] ^= 1;
  writeFileSync(file, bytes);
  const { position } = await restoreServer(elsewhere(), damaged).catch((error) => error);
  expect(position).toBeGreaterThan(beforeRedaction);
  expect((await restoreServer(elsewhere(), damaged, position - 1)).tip.position).toBe(position - 1);
});

test('after a restore one-time keys are gone, and a newer sync token recovers though its position is in use again', async () => {
  for (let count = 0; count < 10; count++) await alice.send(room, 'lost');
  const since = (await bob.sync()).next_batch;
  const lostEnd = server.node.views.position;
  await server.stop();
  rmSync(server.config.data_dir, { recursive: true });
  await cli.ok('restore', backup);
  await server.resume();

  await alice.put('/sendToDevice/m.test/1', { messages: { [bob.userId]: { [bob.deviceId]: { n: 1 } } } });
  await alice.setState(room, 'm.room.topic', { topic: 'after the restore' });
  const sent = [];
  while (server.node.views.position <= lostEnd) {
    sent.push(`new ${sent.length}`);
    await alice.send(room, sent.at(-1));
  }
  const sync = await bob.sync({ since, filter: { room: { timeline: { limit: 100 } } } });
  expect(bodies(sync)).toEqual(expect.arrayContaining(sent));
  expect(JSON.stringify(sync.rooms)).toContain('after the restore');
  expect(sync.to_device.events).toMatchObject([{ content: { n: 1 } }]);
  expect(sync.device_one_time_keys_count.signed_curve25519 ?? 0).toBe(0);
  await alice.send(room, 'next');
  expect(bodies(await bob.sync({ since: sync.next_batch }))).toEqual(['next']);

  expect(bodies(await bob.sync({ filter: { room: { timeline: { limit: 100 } } } }))).toEqual([
    'saved',
    ...sent,
    'next',
  ]);
  expect((await download(bob, media)).body).toBe('a file');
  expect(
    (await recordsIn(join(server.config.data_dir, 'log'))).filter(({ type }) => type === 'LogRestored'),
  ).toHaveLength(1);
  await server.expectReplayToMatch();
});
