// A join of a large old room on a network that is mostly dead, by Engram and then by Synapse.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { TIMED_OUT, within } from '../../src/support/within.js';
import { cleanUp, eventually } from '../../test/support/scratch.js';
import { synapsePython } from '../../test/support/synapse.js';
import { latency, repeat, timeMs } from '../support/measure.mjs';
import { startSynapseOnPostgres } from '../support/servers.mjs';
import { TEXT, User } from '../support/user.mjs';
import { sendTimesFor, startBystander } from './support/bystander.mjs';
import { joinVia, startFederatingEngram } from './support/federating.mjs';
import { startOldNetwork, startOldRoom } from './support/old-network.mjs';
import { roomPath } from './support/population.mjs';
import { count, shown, table, target } from './support/report.mjs';

export const ENGRAM_MINUTES = 5;
const MESSAGES = 21;
const MISSED_MESSAGES = 150;
const TARGETS = { firstMs: 2000, timesFaster: 5, peakMb: 450, sendP99Ms: 50, afterOutage: 1.5 };

const startEngram = ({ notary }) => startFederatingEngram({ trusted_key_servers: [notary.name] });

/** With its own intervals between tries, as Engram has its own. */
async function startSynapse({ notary: { name, key } }) {
  const trusted_key_servers = [{ server_name: name, verify_keys: { [key.keyId]: key.publicKey } }];
  return startSynapseOnPostgres(await synapsePython(), { trusted_key_servers, federation: {} });
}

/** Both servers hold back "no such member" until they have all the members. */
async function untilStateIsIn(user, { roomId, peer }) {
  const path = `/_matrix/client/v3${roomPath(roomId)}/state/m.room.member/${encodeURIComponent(peer.userId('nobody'))}`;
  for (;;) {
    const { status, body } = await user.connection.request('GET', path, user.token);
    if (status === 404) return;
    if (status !== 503) throw new Error(`a read of the state got ${status} ${body}`);
    await sleep(100);
  }
}

/** The median time from the peer's push of a message until /sync has it. */
async function messageMs(server, user, room) {
  const push = (text = randomUUID(), event = room.say(text)) =>
    timeMs(() => Promise.all([room.push(server, event), eventually(() => user.syncUntil(text), 120_000)]));
  // The first may have a gap to fill, whose events end many syncs before it arrives.
  await push();
  return latency(await repeat(MESSAGES, () => push())).value;
}

/** Fills in `figures` as it goes, so that a server that runs out of time still has those that it reached. */
async function measure(server, room, figures) {
  const [joiner, speaker] = await repeat(2, () => User.register(server.port));
  const local = await speaker.createRoom();
  await sendTimesFor(1000, server.port, speaker, local, 0);
  const stop = await startBystander(server.port, speaker, local, 10);
  figures.startMs = performance.now();
  await joinVia(joiner, room);
  await joiner.send(room.roomId);
  figures.firstMs = performance.now() - figures.startMs;
  await untilStateIsIn(joiner, room);
  await server.levelMs?.();
  figures.wholeMs = performance.now() - figures.startMs;
  figures.sendP99Ms = latency(await stop()).p99Ms;
  figures.peakMb = server.memory().peakMb;
  figures.members = Object.keys((await joiner.json('GET', `${roomPath(room.roomId)}/joined_members`)).joined).length;

  await eventually(() => room.peer.pdus.some(({ content }) => content.body === TEXT), 120_000);
  await joiner.catchUp();
  figures.beforeMs = await messageMs(server, joiner, room);
  for (const membership of ['join', 'leave']) room.member(room.peer.userId('visitor'), membership);
  for (let index = 0; index < MISSED_MESSAGES; index++) room.say(`missed ${index}`);
  figures.afterMs = await messageMs(server, joiner, room);
  figures.afterOutage = figures.afterMs / figures.beforeMs;
}

/** Each server gets a network of its own, built the same way, and has the machine to itself. */
async function run(start, { members, servers }, minutes) {
  const network = await startOldNetwork(servers);
  const [room, server, figures] = [await startOldRoom(network, members), await start(network), {}];
  const failure = await within(minutes * 60_000, measure(server, room, figures)).then(
    (result) => result === TIMED_OUT && `it was stopped after ${minutes} minutes`,
    ({ message }) => message,
  );
  const waitedMs = performance.now() - figures.startMs;
  const queries = network.notary.requests.filter(({ method }) => method === 'POST').length;
  const result = { peakMb: server.memory().peakMb, ...figures, queries, waitedMs, failure };
  await cleanUp();
  return result;
}

export async function network(scaled, options) {
  const sizes = { members: options.members ?? scaled(60_000), servers: options.servers ?? scaled(3000) };
  const engram = await run(startEngram, sizes, ENGRAM_MINUTES);
  if (engram.failure) throw new Error(engram.failure);
  const synapse = options.synapseMinutes > 0 ? await run(startSynapse, sizes, options.synapseMinutes) : {};

  const row = (title, name, judged = '', show = shown) => [
    title,
    ...[engram, synapse].map((figures) => (figures[name] === undefined ? '' : show(figures[name]))),
    judged,
  ];
  const atMost = (name) => target(`at most ${count(TARGETS[name])}`, engram[name] <= TARGETS[name]);
  const isFirst = engram.firstMs <= Math.min(TARGETS.firstMs, synapse.firstMs ?? Number.POSITIVE_INFINITY);
  const timesFaster = (synapse.wholeMs ?? synapse.waitedMs) / engram.wholeMs;
  const speed = `${synapse.wholeMs ? '' : 'over '}${shown(timesFaster)} times as fast; at least ${TARGETS.timesFaster}`;
  table(
    [`${count(sizes.members)} members on ${count(sizes.servers)} servers`, 'Engram', 'Synapse', 'target'],
    [
      row(
        'from the join request to the first message sent, ms',
        'firstMs',
        target(`at most ${count(TARGETS.firstMs)}, and no later than Synapse`, isFirst),
      ),
      row(
        'until the whole state is in, ms',
        'wholeMs',
        timesFaster ? target(speed, timesFaster >= TARGETS.timesFaster) : '',
      ),
      row(
        'members then, with the one who joined',
        'members',
        target('all', engram.members === sizes.members + 1),
        count,
      ),
      row('requests to the notary', 'queries', '', count),
      row('resident memory at its peak, MB', 'peakMb', atMost('peakMb')),
      row('local sends meanwhile, 99th percentile, ms', 'sendP99Ms', atMost('sendP99Ms')),
      row('a message before an outage, ms', 'beforeMs'),
      row('a message after it, ms', 'afterMs'),
      row('ratio', 'afterOutage', atMost('afterOutage')),
    ],
  );
  if (synapse.failure) console.log(`\nSynapse did not finish: ${synapse.failure}.`);
}
