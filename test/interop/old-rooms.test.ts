import { beforeAll, expect, test } from 'vitest';
import { roomReport } from '../../src/audit/room-report.js';
import { canonicalJson } from '../../src/matrix/canonical-json.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { OldNetwork } from '../support/old-rooms/network.js';
import { VERSIONS } from '../support/old-rooms/room.mjs';
import { arrival, eventOf, stateIdsOf } from '../support/room-reading.js';
import { eventually } from '../support/scratch.js';
import { V1 } from '../support/scripted-room.js';
import { startSynapse } from '../support/synapse.js';

const SEED = Number(process.env.ENGRAM_TEST_SEED ?? 1);

let network, servers, clients;

beforeAll(async () => {
  network = await OldNetwork.start();
  const { name, key } = network.notary;
  servers = await Promise.all([
    startFederatedServer({ federation: { trusted_key_servers: [name] } }),
    startSynapse({ trusted_key_servers: [{ server_name: name, verify_keys: { [key.keyId]: key.publicKey } }] }),
  ]);
  clients = await Promise.all(servers.map((server) => server.register()));
});

test.each(VERSIONS)('Engram and Synapse end with the same state in an old room of version %s', async (version) => {
  const room = await network.room(`${SEED} ${version}`, { version, steps: 40 });
  const { roomId } = room;
  for (const client of clients) await client.join(roomId, network.resident.name);
  const agree = async (events) => {
    const { eventId } = events.at(-1);
    await eventually(() => eventOf(clients[0], roomId, eventId), 15_000).catch(async () => {
      throw new Error((await roomReport(servers[0].node, { ask: 'why', eventId })).join('\n'));
    });
    await eventually(() => eventOf(clients[1], roomId, eventId)).catch(() => {
      throw new Error(`Synapse has not taken the last event: ${servers[1].output.slice(-6000)}`);
    });
    // Not yet the present states, since the two fill different amounts of a gap and so keep different heads.
    const path = `${V1}/state_ids/${enc(roomId)}?event_id=${enc(eventId)}`;
    const stateAt = async (server) => (await eventually(() => network.resident.ok(server, 'GET', path))).pdu_ids;
    const described = (eventIds) =>
      eventIds.map((id) => `${id} ${canonicalJson(room.graph.events.get(id).pdu.content)}`).sort();
    const [ours, theirs] = await Promise.all(servers.map(stateAt));
    expect(described(ours), 'against Synapse').toEqual(described(theirs));
    expect(described(ours), 'against the generator').toEqual(described(await room.stateIds()));
  };
  await agree(await network.live(room, servers, 0));
  await agree(await network.live(room, servers, 12));
  await agree(await network.live(room, servers, 25, { isOutage: true }));
  // Each merges its own heads, and the other takes that.
  for (const [from, to] of [clients.toReversed(), clients]) await arrival(to, roomId, await from.send(roomId, 'merge'));
  expect(await stateIdsOf(clients[0], roomId)).toEqual(await stateIdsOf(clients[1], roomId));
});
