import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { eraseFromLog } from '../../src/audit/erase.js';
import { parseConfig } from '../../src/config/load.js';
import { Journal } from '../../src/ingest/journal.js';
import { RECORD_TYPES } from '../../src/log/generated/types.js';
import { newRecord } from '../../src/log/record.js';
import { restoreServer } from '../../src/node/offline/backup.js';
import { recordsIn } from '../audit/logs.js';
import { sendToDevice, uploadIdentity } from '../encryption/keys.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { atEnd, eventually, freePort, scratchFolder } from '../support/scratch.js';
import { useAccounts, useKeys, useMedia, useModeration, useRooms } from './features.js';

const eraseNow = ({ node }) => eraseFromLog(node.log, { releasedByMs: Date.now() });
const typesIn = async ({ config }) => new Set((await recordsIn(join(config.data_dir, 'log'))).map(({ type }) => type));
const recorded = (server, type) => eventually(async () => (await typesIn(server)).has(type));

/** One listener stands for a bridge and a push gateway, and accepts everything. */
async function startOutsider() {
  const port = await freePort();
  const listener = createServer((request, response) => request.resume().on('end', () => response.end('{}')));
  listener.listen(port, '127.0.0.1');
  atEnd(() => listener.close().closeAllConnections());
  const url = `http://127.0.0.1:${port}`;
  const registration = join(scratchFolder(), 'bridge.yaml');
  const namespaces = { users: [{ regex: '@bob:.*', exclusive: false }] };
  const tokens = { as_token: 'token-of-the-bridge', hs_token: 'token-for-the-bridge' };
  writeFileSync(registration, JSON.stringify({ id: 'bridge', url, sender_localpart: 'bridge', namespaces, ...tokens }));
  return { url, registration };
}

/** Goes back to a moment whose account data has been erased since. */
async function restoreAfterErasure(server, client) {
  const path = `/user/${enc(client.userId)}/account_data/org.example.lost`;
  await client.put(path, { text: 'erased' });
  const { position } = server.node.views;
  await client.put(path, { text: 'left out' });
  await eraseNow(server);
  await server.stop();
  const backup = server.config.data_dir;
  server.config.data_dir = scratchFolder();
  await restoreServer(parseConfig(server.config), backup, position);
  await server.resume();
}

/** The writer stages a change only past 500 state events, which no small log has room for. */
async function withStagedChanges(work) {
  const { append } = Journal.prototype;
  Journal.prototype.append = function (records, timeMs) {
    const { roomId, presentChange } = records[0].body;
    if (records.length > 1 || !(presentChange?.changes?.length > 1)) return append.call(this, records, timeMs);
    const staged = [
      append.call(this, [newRecord('StateChangesStaged', { roomId, changes: presentChange.changes })], timeMs),
    ];
    return append.call(this, [{ ...records[0], body: { ...records[0].body, presentChange: { staged } } }], timeMs);
  };
  await work().finally(() => Object.assign(Journal.prototype, { append }));
}

async function federate(server, alice, main) {
  const peer = await startFederatedServer();
  const zoe = await peer.register('zoe');
  const remote = await zoe.createRoom({ name: 'Elsewhere', room_version: '10' });
  await zoe.send(remote, 'before the join');
  await withStagedChanges(() => alice.join(remote, peer.name));
  await alice.get(`/rooms/${enc(remote)}/messages?dir=b&limit=100`);
  await zoe.invite(await zoe.createRoom({ name: 'Invited' }), alice.userId);
  await zoe.join(main, server.name);
  const last = await zoe.send(main, 'from another server');
  await eventually(() => alice.get(`/rooms/${enc(main)}/event/${enc(last)}`));
  await uploadIdentity(zoe);
  await sendToDevice(alice, zoe, { text: 'delivered' });
  await recorded(server, 'RemoteKeysChanged');
  await peer.stop();
  await alice.send(remote, 'still owed to the other server');
  await recorded(server, 'BackoffsChanged');
  return remote;
}

/** Uses every feature of a real server until its log holds every record type, and stops it. */
export async function tellStory() {
  const outsider = await startOutsider();
  const server = await startFederatedServer({ app_services: [outsider.registration], erasure: { delay: 'never' } });
  const admin = await server.registerAdmin('admin');
  const [alice, bob, carol] = [
    await server.register('alice'),
    await server.register('bob'),
    await server.register('carol'),
  ];
  await restoreAfterErasure(server, bob);

  const cast = { server, admin, alice, bob, carol };
  const { filterId, phone } = await useAccounts(cast, outsider.url);
  const { rooms, root } = await useRooms(cast);
  rooms.remote = await federate(server, alice, rooms.main);
  await useKeys(cast, rooms.main);
  const media = await useMedia(cast);
  rooms.closed = await useModeration(cast, rooms.main, root);
  await recorded(server, 'LeftoversReleased');
  await recorded(server, 'AccountRoomsLeft');
  await eraseNow(server);

  // What is released from here on stays in the log.
  const since = (await bob.sync()).next_batch;
  await alice.redact(rooms.main, await alice.send(rooms.main, 'redacted, and not erased yet'));
  await sendToDevice(alice, bob, { text: 'waiting' });
  await server.stop();
  // Without every role a node is part of a cluster, and announces itself as the writer.
  server.options.roles = ['writer', 'api'];
  await server.resume();
  await server.stop();

  const held = await typesIn(server);
  const missing = RECORD_TYPES.filter((type) => !held.has(type));
  if (missing.length > 0) throw new Error(`The story made no ${missing.join(', ')}`);
  return { ...cast, phone, rooms, root, since, filterId, media };
}
