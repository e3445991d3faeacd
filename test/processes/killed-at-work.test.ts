import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Client } from '../support/client.js';
import { federatedConfig } from '../support/federation.js';
import { serve, writeConfig } from '../support/process.js';
import { arrival } from '../support/room-reading.js';
import { ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom, serveRooms, V1 } from '../support/scripted-room.js';

test('a transaction that got 200 while its room was at work survives kill -9', async () => {
  const [config, peer] = [await federatedConfig(), await ScriptedPeer.start()];
  const { file } = await writeConfig(config);
  const run = await serve(file);
  const alice = await Client.register(`http://${config.listeners[0].bind}`);
  const room = new ScriptedRoom(peer);
  await alice.join(room.roomId, peer.name);
  const [edge, missing, pushed] = ['edge', 'missing', 'pushed'].map((body) => room.say(body));
  // Each request ends within its own time, and together they outlast the transaction's.
  peer.route('POST', `${V1}/get_missing_events/:roomId`, async () => {
    await sleep(10_000);
    return { events: [missing.pdu] };
  });
  peer.route('GET', `${V1}/state_ids/:roomId`, () => new Promise(() => {}));
  const results = await room.push(config.server_name, pushed);
  expect(results[pushed.eventId].error).toBe('The event has not been handled yet');
  await run.stop('SIGKILL');

  serveRooms(peer);
  await serve(file);
  for (const { eventId } of [edge, missing, pushed]) await arrival(alice, room.roomId, eventId);
});
