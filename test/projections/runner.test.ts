import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { sealCommit } from '../../src/log/commit.js';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { newRecord } from '../../src/log/record.js';
import { Projections } from '../../src/projections/projections.js';
import { defineView } from '../../src/projections/view.js';
import { Column } from '../../src/store/column.js';
import { atEnd, eventually, scratchFolder } from '../support/scratch.js';

/** A view that lists the users it has folded, and may be made to stall or throw at one. */
function listView(name, { version = 1, at = () => {}, after = [] } = {}) {
  const column = new Column(name);
  const view = defineView({
    name,
    version,
    after,
    columns: [column],
    records: ['AccountCreated'],
    async fold({ body }, draft) {
      await at(body.userId);
      draft.put(column, ['users'], [...((await draft.get(column, ['users'])) ?? []), body.userId]);
    },
  });
  return Object.assign(view, { users: (views) => views.get(column, ['users']) });
}

async function startLog() {
  const log = new EmbeddedLog(scratchFolder());
  const appender = await log.lead(new AbortController().signal);
  atEnd(() => appender.close());
  let { tip } = appender;
  return {
    async append(userId) {
      tip = sealCommit(tip, [newRecord('AccountCreated', { userId })], 1);
      await appender.append([tip]);
      return [tip];
    },
    async open(folder, views) {
      const origin = { serverName: 'x', logId: 'id' };
      const opened = await Projections.open({ folder, log, origin, views, logger: pino({ level: 'silent' }) });
      opened.catchUpTo(tip.position);
      return opened;
    },
  };
}

test('a view that stalls or throws holds up no other, and the record is never skipped', async () => {
  let release;
  let broken = true;
  const stall = new Promise((resolve) => {
    release = resolve;
  });
  const healthy = listView('healthy');
  const stalled = listView('stalled', { at: (userId) => userId === 'b' && stall });
  const failing = listView('failing', { at: (userId) => userId === 'b' && broken && Promise.reject(new Error('bug')) });
  const downstream = listView('downstream', { after: [stalled] });
  const [log, folder] = [await startLog(), scratchFolder()];
  let views = await log.open(folder, [healthy, stalled, failing, downstream]);
  for (const userId of 'abc') {
    views.offer(await log.append(userId));
    expect((await healthy.users(views)).at(-1)).toBe(userId);
  }
  await expect(failing.users(views)).rejects.toMatchObject({ status: 503 });
  expect(views.projectors.map(({ position }) => position)).toEqual([3, 1, 1, 1]);
  release();
  expect(await downstream.users(views)).toEqual(['a', 'b', 'c']);
  await expect(views.level()).rejects.toThrow('The view failing cannot apply the AccountCreated at position 2: bug');
  await views.close();

  broken = false;
  views = await log.open(folder, [failing]);
  expect(await failing.users(views)).toEqual(['a', 'b', 'c']);
  await views.close();
});

test('a view resumes from its checkpoint, and starts again for a new version, another log or damaged files', async () => {
  const [log, other, folder] = [await startLog(), await startLog(), scratchFolder()];
  for (const userId of 'ab') await log.append(userId);
  for (const userId of 'xyz') await other.append(userId);
  async function foldedOnOpening(source, version) {
    const folded = [];
    const view = listView('list', { version, at: (userId) => folded.push(userId) });
    const views = await source.open(folder, [view]);
    const users = await view.users(views);
    await views.close();
    return `${folded.join('')} gives ${users.join('')}`;
  }
  expect(await foldedOnOpening(log, 1)).toBe('ab gives ab');
  await log.append('c');
  expect(await foldedOnOpening(log, 1)).toBe('c gives abc');
  expect(await foldedOnOpening(log, 2)).toBe('abc gives abc');
  expect(await foldedOnOpening(other, 2)).toBe('xyz gives xyz');
  for (const file of readdirSync(folder))
    if (/^(MANIFEST|CURRENT)/.test(file)) writeFileSync(join(folder, file), 'garbage');
  expect(await foldedOnOpening(other, 2)).toBe('xyz gives xyz');
});

test('one view rebuilds while records keep coming, and a second process is kept out of the folder', async () => {
  const [log, folder, view] = [await startLog(), scratchFolder(), listView('list')];
  const views = await log.open(folder, [view]);
  await expect(log.open(folder, [view])).rejects.toThrow('Another process is using');
  views.offer(await log.append('a'));
  await eventually(() => views.projectors[0].position === 1);
  const rebuilding = views.rebuild([view]);
  views.offer(await log.append('b'));
  await rebuilding;
  expect(await view.users(views)).toEqual(['a', 'b']);
  await views.close();
});
