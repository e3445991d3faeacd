import { closeSync, openSync, readdirSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { sealCommit } from '../../src/log/commit.js';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { newRecord } from '../../src/log/record.js';
import { Projections } from '../../src/projections/projections.js';
import { defineView } from '../../src/projections/view.js';
import { Column } from '../../src/store/column.js';
import { Rocks } from '../../src/store/rocks.js';
import { eventually, scratchFolder } from '../support/scratch.js';

const users = new Column('users', { cacheBytes: 0 });
const tally = new Column('tally', { cacheBytes: 0 });
const view = defineView({
  name: 'users',
  version: 1,
  columns: [users, tally],
  records: ['AccountCreated'],
  async fold({ body, position }, draft) {
    draft.put(users, [body.userId], position);
    draft.put(tally, [], ((await draft.get(tally, [])) ?? 0) + 1);
  },
});

/** Views of a log with the users a, b and c, whose cells are all in table files. */
async function start() {
  const [log, folder, messages] = [new EmbeddedLog(scratchFolder()), scratchFolder(), []];
  const appender = await log.lead(new AbortController().signal);
  const logger = pino({}, { write: (line) => messages.push(JSON.parse(line).msg) });
  const opening = vi.spyOn(Rocks, 'open');
  let { tip } = appender;
  const run = {
    views: undefined,
    rocks: () => opening.mock.results.at(-1).value,
    rebuilds: () => messages.filter((message) => message.includes('rebuilt from the log')).length,
    async open() {
      const origin = { serverName: 'x', logId: 'id' };
      run.views = await Projections.open({ folder, log, origin, views: [view], logger });
      run.views.catchUpTo(tip.position);
    },
    async add(userId) {
      tip = sealCommit(tip, [newRecord('AccountCreated', { userId })], 1);
      await appender.append([tip]);
      run.views.offer([tip]);
    },
    /** Flips a byte in the first block of each table of a column. */
    damage(name) {
      const tables = readdirSync(folder)
        .filter((file) => file.endsWith('.sst'))
        .map((file) => join(folder, file))
        .filter((path) => readFileSync(path).includes(`name${name}`));
      expect(tables).not.toEqual([]);
      for (const path of tables) {
        const fd = openSync(path, 'r+');
        writeSync(fd, Buffer.of(readFileSync(path)[4] ^ 0xff), 0, 1, 4);
        closeSync(fd);
      }
    },
    /** Until then a read may be refused, but never wrong. Afterwards the files hold it all. */
    async expectToHold(userIds) {
      const read = () => Promise.all([run.views.scan(users), run.views.get(tally, [])]);
      const expected = [[...userIds].map((id, index) => ({ key: [id], value: index + 1 })), userIds.length];
      expect(await eventually(read)).toEqual(expected);
      await eventually(() => run.views.store.flush());
      await run.views.close();
      await run.open();
      expect(run.views.projectors[0].position).toBe(userIds.length);
      expect(await read()).toEqual(expected);
    },
  };
  onTestFinished(async () => {
    vi.restoreAllMocks();
    await run.views.close();
    await appender.close();
  });
  await run.open();
  for (const userId of 'abc') await run.add(userId);
  await run.views.level();
  await run.views.store.scrub();
  return run;
}

test.each([
  ['get', (views) => views.get(users, ['a'])],
  ['scan', (views) => views.scan(users)],
  ['compaction for erasure', (views) => views.store.scrub()],
])('a %s that meets a flipped byte is refused for now, and the views rebuild themselves', async (_, meet) => {
  const run = await start();
  run.damage('users');
  await expect(meet(run.views)).rejects.toMatchObject({ status: 503 });
  await run.add('d');
  await run.expectToHold('abcd');
  expect(run.rebuilds()).toBe(1);
});

test('a view whose fold meets a flipped byte starts again', async () => {
  const run = await start();
  run.damage('tally');
  await run.add('d');
  await run.expectToHold('abcd');
  expect(run.rebuilds()).toBe(1);
});

test('damage that only a background compaction meets is mended too', async () => {
  const run = await start();
  run.damage('users');
  const rocks = await run.rocks();
  let userIds = 'abc';
  // Each round leaves one more table that overlaps the damaged one, until RocksDB merges them.
  await eventually(async () => {
    userIds += String.fromCodePoint(0x100 + userIds.length);
    await run.add(userIds.at(-1));
    await run.views.level();
    await run.views.store.flush().catch(() => {});
    if (run.rebuilds() > 0) return true;
    await rocks.write([{ family: 'users', key: 'sa\0', value: '1' }]);
    await rocks.persist(['users']);
    return false;
  });
  await run.expectToHold(userIds);
});

test('damaged checkpoints do not keep the views from opening', async () => {
  const run = await start();
  await run.views.close();
  run.damage('checkpoints');
  await run.open();
  await run.expectToHold('abc');
  expect(run.rebuilds()).toBe(1);
});

test('a RocksDB that refuses all writes after a full disk is read meanwhile, and opened again', async () => {
  const run = await start();
  const full = new Error('While appending to file: No space left on device');
  vi.spyOn(await run.rocks(), 'write').mockRejectedValue(new Error('Batch was not applied', { cause: full }));
  await run.views.rebuild([view]);
  await run.add('d');
  await run.expectToHold('abcd');
  expect(run.rebuilds()).toBe(0);
});
