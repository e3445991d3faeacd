// A room with a member on each of many scripted peers. Half of them then die: some refuse connections, and the others
// take a transaction and never answer.
import { randomUUID } from 'node:crypto';
import { peerSets } from '../../test/support/peer-membership.js';
import { ScriptedPeer } from '../../test/support/scripted-peer.js';
import { latency, repeat, timeMs } from '../support/measure.mjs';
import { sendTimesFor } from './support/bystander.mjs';
import { startFederatingEngram } from './support/federating.mjs';
import { inLanes, newUser } from './support/population.mjs';
import { column, each, flat, growthTable, row } from './support/report.mjs';
import { sampled } from './support/sampling.mjs';

const SEND = '/_matrix/federation/v1/send/:txnId';
const DELIVERIES = 9;
/** What the machine's noise may add to a delivery before the dead are blamed. */
const MAX_DELAY = 1.2;

async function addPeers(server, room, size) {
  const peers = await repeat(size, () => ScriptedPeer.start());
  await inLanes(8, size, (index) => {
    const peer = peers[index];
    peer.route('PUT', SEND, ({ bytes }) => {
      peer.requests.length = 0;
      peer.onTransaction?.(bytes);
      return { pdus: {} };
    });
    return peerSets(peer, server, room, 'join');
  });
  return peers;
}

/** From the start of a send until the last of the peers has it. */
function deliveryMs(speaker, room, peers) {
  const text = randomUUID();
  const arrival = (peer) =>
    new Promise((resolve) => {
      peer.onTransaction = (bytes) => bytes.includes(text) && resolve();
    });
  return timeMs(() => Promise.all([...peers.map(arrival), speaker.send(room, text)]));
}

async function measure(server, speaker, size) {
  const room = await speaker.createRoom();
  const living = await addPeers(server, room, size / 2);
  const delivery = () => sampled(DELIVERIES, () => deliveryMs(speaker, room, living));
  const acknowledgement = async (durationMs, pauseMs) => {
    const timesMs = await sendTimesFor(durationMs, server.port, speaker, room, pauseMs);
    await deliveryMs(speaker, room, living);
    return latency(timesMs);
  };
  await acknowledgement(500, 0);
  const alone = await delivery();

  const dead = await addPeers(server, room, size / 2);
  await deliveryMs(speaker, room, [...living, ...dead]);
  const never = () => new Promise(() => {});
  await Promise.all(dead.map((peer, index) => (index % 2 ? peer.route('PUT', SEND, never) : peer.stop())));
  const amongDead = await delivery();
  const paced = await acknowledgement(4000, 50);
  const unpaced = await acknowledgement(500, 0);
  return { alone, amongDead, delay: amongDead.value / alone.value, paced, unpaced };
}

export async function destinations(scaled) {
  const sizes = [25, 250].map((half) => 2 * scaled(half));
  const server = await startFederatingEngram();
  const speaker = await newUser(server.port);
  await sendTimesFor(1500, server.port, speaker, await speaker.createRoom(), 0);
  const results = await repeat(2, (index) => measure(server, speaker, sizes[index]));
  const undelayed = each(`1, with ${MAX_DELAY} allowed for noise`, (delay) => delay <= MAX_DELAY);
  growthTable('destinations, half of them dead', sizes, [
    row('acknowledgement, a send every 50 ms, ms', column(results, 'paced'), flat),
    row('acknowledgement, sends without a pause, ms', column(results, 'unpaced'), flat),
    row('delivery to the last of the living, ms', column(results, 'amongDead')),
    row('the same before the dead were in the room, ms', column(results, 'alone')),
    row('times as long with the dead', column(results, 'delay'), undelayed),
  ]);
}
