// One room that 64 clients fill at full speed, measured, restarted and replayed at each size.
import { once } from 'node:events';
import { spawnEngram } from '../../test/support/process.js';
import { latency, repeat, timeMs } from '../support/measure.mjs';
import { memoryOf, startEngram } from '../support/servers.mjs';
import { pageTimes } from '../support/workloads.mjs';
import { bytesIn, inLanes, newUser, roomPath, setTopic, syncAfterSendMs } from './support/population.mjs';
import { column, count, each, flat, growthTable, row, shown } from './support/report.mjs';
import { sampled } from './support/sampling.mjs';

const CLIENTS = 64;
const EVENTS_PER_STATE_CHANGE = 1000;
const EVENTS_PER_PAGE = 100;
const OLD_PLACES = 200;

/** Returns the rate, and the IDs of messages that are spread evenly over what it added. */
async function fill({ server, owner, members, room }, events) {
  const timesMs = [];
  const landmarks = [];
  const spacing = Math.ceil(events / OLD_PLACES);
  const totalMs = await timeMs(async () => {
    await inLanes(CLIENTS, events, async (index, lane) => {
      if ((index + 1) % EVENTS_PER_STATE_CHANGE === 0) return setTopic(owner, room, `Topic ${index}`);
      const start = performance.now();
      const answer = await members[lane].send(room);
      timesMs.push(performance.now() - start);
      if (index >= EVENTS_PER_PAGE && index % spacing === 0) landmarks.push(JSON.parse(answer).event_id);
    });
    await server.levelMs();
  });
  return { rate: { value: (events * 1000) / totalMs, p99Ms: latency(timesMs).p99Ms }, landmarks };
}

/** From the start of the process until it has acknowledged a send. */
async function restartMs({ server, owner, room }) {
  await server.stop();
  return timeMs(async () => {
    server.run = spawnEngram(['serve', '--config', server.file]);
    await Promise.race([once(server.run.child.stdout, 'data'), server.run.exited]);
    await owner.send(room);
  });
}

/** Each old place is read once, by a server that has not seen it since it started. */
async function readThePast({ owner, room }, landmarks) {
  const samples = Math.floor(landmarks.length * 0.7);
  const tokens = [];
  const oldState = await sampled(samples, (round) =>
    timeMs(async () => {
      const path = `${roomPath(room)}/context/${encodeURIComponent(landmarks[round])}?limit=0`;
      const { state, start } = await owner.json('GET', path);
      if (state.length <= CLIENTS) throw new Error('the state at an old event lacks members');
      tokens.push(start);
    }),
  );
  const oldPage = await sampled(samples, async (round) => (await pageTimes(owner, room, 1, tokens[round]))[0]);
  return { oldState, oldPage };
}

async function useThePresent({ owner, members: [reader], room }) {
  return {
    send: await sampled(2000, () => timeMs(() => owner.send(room))),
    initialSync: await sampled(200, () => timeMs(() => reader.catchUp())),
    sync: await sampled(500, () => syncAfterSendMs(reader, owner, room)),
    lastPage: await sampled(200, async () => (await pageTimes(reader, room, 1))[0]),
  };
}

/** `engram replay` with no node running, from the start of the process to its end. */
async function replay({ server }) {
  const { position } = await server.admin.json('GET', '/_engram/admin/v1/status');
  await server.stop();
  const run = spawnEngram(['replay', '--config', server.file]);
  let replayMb = 0;
  const watch = setInterval(() => {
    replayMb = memoryOf(run.child.pid).peakMb || replayMb;
  }, 50);
  const totalMs = await timeMs(() => run.exited.finally(() => clearInterval(watch)));
  if ((await run.exited) !== 0) throw new Error(`the replay failed: ${run.stderr}`);
  await server.start();
  return { replayRate: (position * 1000) / totalMs, replayMb };
}

async function measure(scene, size, added) {
  const { server } = scene;
  const { rate, landmarks } = await fill(scene, added);
  console.error(`Filled to ${count(size)} events at ${shown(rate)} a second`);
  const fillMb = server.memory().peakMb;
  const restart = latency(await repeat(3, () => restartMs(scene)));
  const idleMb = await server.idleMb();
  const disk = (bytesIn(server.dataDir, 'log') + bytesIn(server.dataDir, 'views')) / size;
  const times = { ...(await useThePresent(scene)), ...(await readThePast(scene, landmarks)) };
  const peakMb = Math.max(fillMb, server.memory().peakMb);
  return { rate, restart, idleMb, peakMb, disk, ...times };
}

export async function history(scaled) {
  const sizes = [100_000, 1_000_000].map(scaled);
  const server = await startEngram();
  const [owner, ...members] = await repeat(CLIENTS + 1, () => newUser(server.port));
  const room = await owner.createRoom();
  for (const member of members) await member.join(room);
  const scene = { server, owner, members, room };

  const results = [await measure(scene, sizes[0], sizes[0])];
  const replays = [await replay(scene)];
  results.push(await measure(scene, sizes[1], sizes[1] - sizes[0]));
  const under = (mb) => each(`under ${mb}`, (value) => value < mb);
  const of = (name) => column(results, name);
  growthTable('events of history', sizes, [
    row('send, ms', of('send'), flat),
    row('incremental /sync, ms', of('sync'), flat),
    row('initial /sync, ms', of('initialSync'), flat),
    row('the last page of 100 events, ms', of('lastPage'), flat),
    row('a page of 100 events in the past, ms', of('oldPage'), flat),
    row('state at an old event, ms', of('oldState'), flat),
    row('restart, ms', of('restart'), flat),
    row(
      'bytes of disk a message, log and views',
      of('disk'),
      each('at most 2,048', (bytes) => bytes <= 2048),
    ),
    row('resident memory when idle after a restart, MB', of('idleMb'), under(110)),
    row('resident memory at its peak, MB', of('peakMb'), under(400)),
  ]);

  replays.push(await replay(scene));
  const timesSendRate = replays.map(({ replayRate }, index) => replayRate / results[index].rate.value);
  growthTable('replay of so many events', sizes, [
    row('records replayed a second', column(replays, 'replayRate')),
    row('sends a second that wrote them, 64 clients', of('rate')),
    row(
      'times the send rate',
      timesSendRate,
      each('at least 3', (times) => times >= 3),
    ),
    row('resident memory at its peak in replay, MB', column(replays, 'replayMb'), under(400)),
  ]);
}
