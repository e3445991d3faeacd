// A server for each size, with one room that 64 clients fill at full speed. The two take turns at being measured.
import { once } from 'node:events';
import { spawnEngram } from '../../test/support/process.js';
import { latency, repeat, timeMs } from '../support/measure.mjs';
import { memoryOf, startEngram } from '../support/servers.mjs';
import { pageTimes } from '../support/workloads.mjs';
import { bytesIn, inLanes, newUser, roomPath, setTopic, syncAfterSendMs } from './support/population.mjs';
import { column, count, each, flat, growthTable, row, shown } from './support/report.mjs';
import { inTurns } from './support/sampling.mjs';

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
async function readThePast(scenes) {
  const samples = Math.floor(Math.min(...scenes.map(({ landmarks }) => landmarks.length)) * 0.7);
  const oldState = await inTurns(scenes, samples, ({ owner, room, landmarks, tokens }, round) =>
    timeMs(async () => {
      const path = `${roomPath(room)}/context/${encodeURIComponent(landmarks[round])}?limit=0`;
      const { state, start } = await owner.json('GET', path);
      if (state.length <= CLIENTS) throw new Error('the state at an old event lacks members');
      tokens.push(start);
    }),
  );
  const oldPage = await inTurns(scenes, samples, ({ owner, room, tokens }, round) =>
    pageMs(owner, room, tokens[round]),
  );
  return { oldState, oldPage };
}

const pageMs = async (user, room, token) => (await pageTimes(user, room, 1, token))[0];

async function useThePresent(scenes) {
  return {
    send: await inTurns(scenes, 2000, ({ owner, room }) => timeMs(() => owner.send(room))),
    initialSync: await inTurns(scenes, 200, ({ members }) => timeMs(() => members[0].catchUp())),
    sync: await inTurns(scenes, 500, ({ owner, members, room }) => syncAfterSendMs(members[0], owner, room)),
    lastPage: await inTurns(scenes, 200, ({ members, room }) => pageMs(members[0], room)),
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
  return { replayRate: (position * 1000) / totalMs, replayMb };
}

async function filledScene(size) {
  const server = await startEngram();
  const [owner, ...members] = await repeat(CLIENTS + 1, () => newUser(server.port));
  const room = await owner.createRoom();
  for (const member of members) await member.join(room);
  const scene = { server, owner, members, room, tokens: [] };
  const { rate, landmarks } = await fill(scene, size);
  console.error(`Filled to ${count(size)} events at ${shown(rate)} a second`);
  return { ...scene, size, rate, landmarks, fillMb: server.memory().peakMb };
}

const diskOf = ({ server: { dataDir }, size }) => (bytesIn(dataDir, 'log') + bytesIn(dataDir, 'views')) / size;

export async function history(scaled) {
  const sizes = [100_000, 1_000_000].map(scaled);
  const scenes = await repeat(2, (index) => filledScene(sizes[index]));
  const results = {
    rate: column(scenes, 'rate'),
    restart: await inTurns(scenes, 3, restartMs),
    idleMb: await Promise.all(scenes.map(({ server }) => server.idleMb())),
    disk: scenes.map(diskOf),
    ...(await useThePresent(scenes)),
    ...(await readThePast(scenes)),
    peakMb: scenes.map(({ server, fillMb }) => Math.max(fillMb, server.memory().peakMb)),
  };
  const under = (mb) => each(`under ${mb}`, (value) => value < mb);
  const of = (name) => results[name];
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

  const replays = await repeat(2, (index) => replay(scenes[index]));
  const timesSendRate = replays.map(({ replayRate }, index) => replayRate / results.rate[index].value);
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
