// A room with a member on each of many scripted peers. Half of them then die: some refuse connections, and the others
// take a transaction and never answer.
import { randomUUID } from 'node:crypto';
import { ScriptedPeer } from '../../test/support/scripted-peer.js';
import { ScriptedRoom } from '../../test/support/scripted-room.js';
import { latency, repeat, timeMs } from '../support/measure.mjs';
import { sendTimesFor } from './support/bystander.mjs';
import { expectMembers, joinVia, startFederatingEngram } from './support/federating.mjs';
import { newUser } from './support/population.mjs';
import { column, each, flat, growthTable, row } from './support/report.mjs';
import { inTurns } from './support/sampling.mjs';

const SEND = '/_matrix/federation/v1/send/:txnId';
const DELIVERIES = 6;
const ACKNOWLEDGEMENT_ROUNDS = 3;
/** What the machine's noise may add to a delivery before the dead are blamed. */
const MAX_DELAY = 1.2;

async function startPeer() {
  const peer = await ScriptedPeer.start();
  peer.route('PUT', SEND, ({ bytes }) => {
    peer.requests.length = 0;
    peer.onTransaction?.(bytes);
    return { pdus: {} };
  });
  return peer;
}

/** The speaker joins last, since otherwise each peer's join would be sent to all the others. */
async function roomWith(speaker, peers) {
  const room = new ScriptedRoom(peers[0]);
  for (const { userId, key } of peers.slice(1)) room.member(userId('guest'), 'join', { key });
  await joinVia(speaker, room);
  await expectMembers(speaker, room, peers.length + 1);
  return room.roomId;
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

async function measure(speaker, size) {
  const peers = await repeat(size, startPeer);
  // Their names alternate, so that no order of sending favours the living.
  const [living, dead] = [0, 1].map((parity) => peers.filter((_, index) => index % 2 === parity));
  const [room, livingRoom] = [await roomWith(speaker, peers), await roomWith(speaker, living)];
  await repeat(3, () => deliveryMs(speaker, room, peers));
  const never = () => new Promise(() => {});
  await Promise.all(dead.map((peer, index) => (index % 2 ? peer.route('PUT', SEND, never) : peer.stop())));

  const first = await deliveryMs(speaker, room, living);
  const [amongDead, alone] = await inTurns([room, livingRoom], DELIVERIES, (one) => deliveryMs(speaker, one, living));
  return { room, living, alone, first, amongDead, delay: amongDead.value / alone.value };
}

/** The sizes take turns. The first round is a warm-up. */
async function acknowledgements(server, speaker, scenes, durationMs, pauseMs) {
  const rounds = await repeat(1 + ACKNOWLEDGEMENT_ROUNDS, () =>
    repeat(scenes.length, async (index) => {
      const { room, living } = scenes[index];
      const timesMs = await sendTimesFor(durationMs, server.port, speaker, room, pauseMs);
      await deliveryMs(speaker, room, living);
      return timesMs;
    }),
  );
  return scenes.map((_, index) => latency(rounds.slice(1).flatMap((round) => round[index])));
}

export async function destinations(scaled) {
  const sizes = [25, 250].map((half) => 2 * scaled(half));
  const server = await startFederatingEngram();
  const speaker = await newUser(server.port);
  await sendTimesFor(1500, server.port, speaker, await speaker.createRoom(), 0);
  const results = await repeat(2, (index) => measure(speaker, sizes[index]));
  const unpaced = await acknowledgements(server, speaker, results, 500, 0);
  const paced = await acknowledgements(server, speaker, results, 2000, 50);
  const undelayed = each(`1, with ${MAX_DELAY} allowed for noise`, (delay) => delay <= MAX_DELAY);
  growthTable('destinations, half of them dead', sizes, [
    row('acknowledgement, a send every 50 ms, ms', paced, flat),
    row('acknowledgement, sends without a pause, ms', unpaced, flat),
    row('delivery to the last of the living, ms', column(results, 'amongDead')),
    row('the same in a room of the living alone, ms', column(results, 'alone')),
    row('the first delivery after the others died, ms', column(results, 'first')),
    row('times as long with the dead as without, after that first message', column(results, 'delay'), undelayed),
  ]);
}
