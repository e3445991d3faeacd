import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { verifyEvents } from '../../dist/audit/deep/verify-events.js';
import { verifyLog } from '../../dist/audit/verify.js';
import { recordsOf } from '../../dist/log/commit.js';
import { Verdict } from '../../dist/log/generated/types.js';
import { Projections } from '../../dist/projections/projections.js';
import { kill, newProcess } from './host.mjs';
import { Tables } from './tables.mjs';
import { enc } from './users.mjs';

const PLACED = [Verdict.ACCEPTED, Verdict.SOFT_FAILED, Verdict.BACKFILLED];

async function readLog({ node }) {
  const records = [];
  for await (const commits of node.log.read(1)) records.push(...commits.flatMap(recordsOf));
  return records;
}

/** The names under which a record's write was made, of which none may be in a log twice. */
function namesOf({ type, body, erasable }) {
  if (type === 'ToDeviceQueued') return [JSON.parse(erasable).type];
  if (type !== 'PduRecorded' || !PLACED.includes(body.verdict)) return [];
  return [body.eventId, JSON.parse(body.redactedJson).type].filter((name) => /^(\$|once\.)/.test(name));
}

/** Every acknowledged write is in the log of each server that is owed it, and no write is in a log twice. */
export async function checkWrites(world) {
  const { hosts, acknowledged, scheduler, owners, visitors } = world;
  for (const host of hosts) {
    const names = new Set();
    for (const name of (await scheduler.within(host.process, () => readLog(host))).flatMap(namesOf)) {
      if (names.has(name)) world.fail(`Written twice: ${name} on ${host.name}`);
      names.add(name);
    }
    const messages = acknowledged.toDevice.filter(({ to }) => to.host === host).map(({ text }) => `once.${text}`);
    for (const name of [...acknowledged.events.map(({ eventId }) => eventId), ...messages])
      if (!names.has(name)) world.fail(`Acknowledged and lost: ${name} on ${host.name}`);
  }
  for (const { user, room, eventId } of acknowledged.events) {
    const owner = owners.find(({ host }) => host === user.host);
    if (!(await owner.request('GET', `/rooms/${enc(room.id)}/event/${enc(eventId)}`)))
      world.fail(`Acknowledged and not served: ${eventId} on ${user.host.name}`);
  }
  for (const user of [...owners, ...visitors]) {
    const note = await user.request('GET', user.notePath);
    if (!user.notes.includes(note?.text)) world.fail(`Acknowledged and lost: the account data of ${user.id}`);
  }
}

export async function haveAllEvents({ hosts, acknowledged, scheduler }) {
  const eventIds = acknowledged.events.map(({ eventId }) => eventId);
  for (const { process, node } of hosts) {
    const events = await scheduler.within(process, () => node.rooms.findEvents(eventIds));
    if (!events.every((event) => PLACED.includes(event?.verdict))) return false;
  }
  return true;
}

/** The rooms whose present state is not the same on all servers. */
export async function divergedRooms({ rooms, owners }) {
  const diverged = [];
  for (const room of rooms) {
    const states = [];
    for (const owner of owners) {
      const state = await owner.request('GET', `/rooms/${enc(room.id)}/state`);
      states.push(state?.map(({ event_id }) => event_id).sort());
    }
    if (!states.every((state) => state && isDeepStrictEqual(state, states[0]))) diverged.push(room);
  }
  return diverged;
}

export async function stopServer({ scheduler }, host) {
  host.stopped = host.node;
  host.node = undefined;
  await scheduler.within(host.process, () => host.stopped.close());
}

/** A stopped server's chain and verdicts verify, and its views equal those that its log gives when it is folded afresh. */
export async function checkLogAndViews(world, host) {
  const { views, log, signingKey } = host.stopped;
  const summarise = async (tables, folder) => {
    const process = newProcess({ tables });
    const summaries = await world.scheduler.within(process, async () => {
      const opened = await Projections.open({ ...views.options, folder });
      opened.catchUpTo((await log.tip()).position);
      await opened.level();
      return opened.summaries();
    });
    kill(process);
    return summaries;
  };
  const live = await summarise(host.tables, views.options.folder);
  const rebuilt = await summarise(new Tables(world), join(host.folder, 'rebuilt'));
  const different = live.filter((summary, index) => !isDeepStrictEqual(summary, rebuilt[index]));
  for (const { name } of different) world.fail(`The live view ${name} of ${host.name} differs from a rebuilt one`);
  try {
    const { tip } = await verifyLog(log, { publicKeys: [signingKey.publicKey] });
    world.trace(host.name, tip.position, Buffer.from(tip.chainHash).toString('hex'));
  } catch (error) {
    world.fail(`The chain of ${host.name} does not verify: ${error.message}`);
    return;
  }
  const auditor = newProcess({ tables: new Tables(world) });
  await world.scheduler
    .within(auditor, async () => verifyEvents(log, (await log.tip()).position, [signingKey.publicKey]))
    .catch((error) => world.fail(`The events of ${host.name} are not decided alike again: ${error.message}`));
  kill(auditor);
}
