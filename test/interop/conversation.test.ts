// One script goes to Engram and to Synapse, and the answers must have the same statuses, error codes and shapes.
import { appendFileSync } from 'node:fs';
import FindMyWay from 'find-my-way';
import { beforeAll, expect, test } from 'vitest';
import { Router } from '../../src/api/http/router.js';
import { accountData, addresses, discovery, profiles, registration, sessions } from './conversation/accounts.js';
import { keyBackup, keys, media } from './conversation/keys-and-media.js';
import { KNOWN_DIFFERENCES, OCCASIONAL_DIFFERENCES, ROUTES_LEFT_OUT } from './conversation/known-differences.js';
import { bridges, pushers, pushRules } from './conversation/outsiders.js';
import { randomWalk } from './conversation/random-walk.js';
import { creation, delayedEvents, directory, membership, messages, syncing } from './conversation/rooms.js';
import { differencesBetween } from './conversation/shape.js';
import { startSides } from './conversation/side.js';

const FIRST_SEED = Number(process.env.ENGRAM_TEST_SEED ?? 1);
const SEEDS = Array.from({ length: Number(process.env.ENGRAM_TEST_WALKS ?? 2) }, (_, index) => FIRST_SEED + index);
const SCRIPT = Object.entries({
  ...{ discovery, registration, sessions, addresses, profiles, accountData },
  ...{ membership, creation, messages, directory, delayedEvents, syncing },
  ...{ media, keyBackup, keys },
  ...{ pushRules, pushers, bridges },
});

let sides;
const routes = FindMyWay({ ignoreTrailingSlash: true, maxParamLength: 4096 });
const unasked = new Set<string>();
const unused = new Set(KNOWN_DIFFERENCES);

beforeAll(async () => {
  sides = await startSides();
  for (const { method, path } of sides.engram.server.node.service(Router).routes) {
    if (!/^\/_matrix\/(client|media|key)\//.test(path)) continue;
    const name = `${method} ${path.replace(/^\/_matrix\/(client\/)?/, '')}`;
    routes.on(method, path, () => {}, name);
    unasked.add(name);
  }
});

const { ENGRAM_TEST_TRANSCRIPT: TRANSCRIPT } = process.env;
const transcribe = (line) => TRANSCRIPT && appendFileSync(TRANSCRIPT, `${line}\n`);
const expectNone = (lines) => expect(lines.length, `${lines.join('\n')}\n`).toBe(0);

/** Fails with the differences that have no reason, each once, with the place in the script where it first showed. */
async function converse(part) {
  const { synapse, engram } = sides;
  [synapse.notes, engram.notes] = [[], []];
  for (const [index, { reason }] of (await Promise.allSettled([part(synapse), part(engram)])).entries())
    if (reason) throw new Error(`The script stopped with ${['Synapse', 'Engram'][index]}`, { cause: reason });
  expect(engram.notes.map(({ at }) => at)).toEqual(synapse.notes.map(({ at }) => at));
  const unexplained = new Map();
  for (const [index, ours] of engram.notes.entries()) {
    const theirs = synapse.notes[index];
    const route = routes.find(ours.method, ours.url)?.store ?? `${ours.method} ${ours.url}`;
    unasked.delete(route);
    transcribe(`${index} ${ours.request} ${ours.status} ${theirs.status}`);
    const [outcome, wanted] = [ours, theirs].map(({ status, shape }) =>
      [status, ...(shape.get('.errcode') ?? [])].join(' '),
    );
    for (const difference of outcome === wanted
      ? differencesBetween(theirs.shape, ours.shape)
      : [`${outcome}, not ${wanted}`]) {
      const line = `${route}${theirs.circumstance}: ${difference}`;
      const reasons = [...KNOWN_DIFFERENCES, ...OCCASIONAL_DIFFERENCES].filter(([pattern]) => pattern.test(line));
      for (const reason of reasons) unused.delete(reason);
      transcribe(`  ${line}`);
      if (reasons.length === 0 && !unexplained.has(line)) unexplained.set(line, `${line} (${ours.at}, step ${index})`);
    }
  }
  expectNone([...unexplained.values()]);
}

test.each(SCRIPT)('%s', (_name, part) => converse(part));

test('the script asks every route, but for those with a reason', () =>
  expectNone([...unasked].filter((route) => !ROUTES_LEFT_OUT.some(([pattern]) => pattern.test(route)))));

test('every reason is still needed', () => expectNone([...unused].map(([pattern]) => pattern)));

test.each(SEEDS)('random walk %i', (seed) => converse((side) => randomWalk(side, seed)));
