import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { beforeEach, expect, test } from 'vitest';
import { eraseFromLog } from '../../src/audit/erase.js';
import { verifyLog } from '../../src/audit/verify.js';
import { sealCommit } from '../../src/log/commit.js';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { listSegments, segmentPath } from '../../src/log/embedded/segments.js';
import { newRecord } from '../../src/log/record.js';
import { atEnd, eventually, scratchFolder } from '../support/scratch.js';
import { filesHolding, recordsIn } from './logs.js';

const EVERYTHING = { releasedByMs: Number.POSITIVE_INFINITY };
let log, appender, tip;

/** Each record holds the text `<N>`, releases the one before, and has its position as its time. */
async function grow(count) {
  for (let left = count; left > 0; left--) {
    const position = tip.position + 1;
    const erasure = { erasable: `<${position}>`, releases: [position - 1] };
    tip = sealCommit(
      tip,
      [position === 1 ? newRecord('LogCreated', {}) : newRecord('ProfileSet', {}, erasure)],
      position,
    );
    await appender.append([tip]);
  }
}

const kept = async () =>
  (await recordsIn(log.folder)).filter(({ erasable }) => erasable).map(({ position }) => position);

beforeEach(async () => {
  log = new EmbeddedLog(scratchFolder(), { segmentBytes: 400 });
  appender = await log.tryLead();
  atEnd(appender.close.bind(appender));
  tip = appender.tip;
  await grow(11);
});

test('a part goes only once its release is old enough, and finished segments are not touched again', async () => {
  expect(await eraseFromLog(log, { releasedByMs: 8 })).toEqual({ erased: 6, waiting: 0 });
  expect(await kept()).toEqual([8, 9, 10, 11]);
  expect(filesHolding(log.folder, '<7>')).toEqual([]);

  const first = segmentPath(log.folder, 1);
  const bytes = readFileSync(first);
  writeFileSync(first, 'a second pass would stumble over this');
  expect(await eraseFromLog(log, EVERYTHING)).toEqual({ erased: 3, waiting: 0 });
  writeFileSync(first, bytes);
  expect(await verifyLog(log)).toMatchObject({ erasedParts: 9 });
});

test('appends and a follower in another reader carry on through erasures', async () => {
  const stop = new AbortController();
  const seen = [];
  const following = (async () => {
    for await (const commits of new EmbeddedLog(log.folder).follow(1, stop.signal)) {
      seen.push(...commits.map(({ position }) => position));
    }
  })();
  let growing = true;
  const grown = grow(100).finally(() => {
    growing = false;
  });
  while (growing) await eraseFromLog(log, EVERYTHING);
  await grown;
  await eraseFromLog(log, EVERYTHING);
  await eventually(() => seen.length >= 111);
  stop.abort();
  await following;
  expect(seen).toEqual(Array.from({ length: 111 }, (_, index) => index + 1));
  expect(await kept()).toEqual([111]);
  await verifyLog(log);
});

test("another process's open segment waits, and a writer that restarts after a roll goes on in the new one", async () => {
  await log.seal();
  await grow(2);
  const outsider = new EmbeddedLog(log.folder);
  expect((await eraseFromLog(outsider, EVERYTHING)).waiting).toBeGreaterThan(0);
  await appender.close();
  expect(await eraseFromLog(outsider, EVERYTHING)).toMatchObject({ waiting: 0 });
  expect(await kept()).toEqual([13]);
  expect(listSegments(log.folder).at(-1)).toBe(14);
  appender = await log.tryLead();
  await grow(1);
  await appender.close();
  expect(statSync(segmentPath(log.folder, 14)).size).toBeGreaterThan(0);
  expect(await kept()).toEqual([13, 14]);
});

test('a pass that breaks off leaves a sound log, and the next one finishes it', async () => {
  const temporary = `${segmentPath(log.folder, listSegments(log.folder)[1])}.tmp`;
  mkdirSync(temporary);
  await expect(eraseFromLog(log, EVERYTHING)).rejects.toThrow('EISDIR');
  expect((await verifyLog(log)).erasedParts).toBeGreaterThan(0);
  rmSync(temporary, { recursive: true });
  writeFileSync(temporary, 'half a segment');
  await eraseFromLog(log, EVERYTHING);
  expect(await kept()).toEqual([11]);
  expect(filesHolding(log.folder, 'half a segment')).toEqual([]);
});

test('a damaged segment is not rewritten with new checksums', async () => {
  await eraseFromLog(log, { releasedByMs: 10 });
  tip = sealCommit(tip, [newRecord('ProfileSet', {}, { releases: [2] })], 12);
  await appender.append([tip]);
  const file = segmentPath(log.folder, 1);
  const damaged = readFileSync(file).fill('x', 30, 31);
  writeFileSync(file, damaged);
  await expect(eraseFromLog(log, EVERYTHING)).rejects.toThrow('is damaged');
  expect(readFileSync(file).equals(damaged)).toBe(true);
});
