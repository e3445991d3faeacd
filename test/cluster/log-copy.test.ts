import { beforeAll, expect, test } from 'vitest';
import { copyLog } from '../../src/audit/copy-log.js';
import { readRecords } from '../../src/log/reading.js';
import { brief, never, opened, readAll, tipOf } from '../log/commits.js';
import { EsdbDouble } from '../support/esdb.js';
import { engram, writeConfig } from '../support/process.js';
import { TestServer } from '../support/server.js';
import { sharedFolderUrl } from './nodes.js';

let server;
let alice;
let roomId;
let file;

beforeAll(async () => {
  server = await TestServer.start();
  alice = await server.register();
  roomId = await alice.createRoom();
  await alice.redact(roomId, await alice.send(roomId, 'regretted words'));
  await alice.send(roomId, 'lasting words');
  ({ file } = await writeConfig({ data_dir: server.config.data_dir }));
});

async function textOf(log) {
  let text = '';
  for await (const { erasable = '' } of readRecords(log)) text += erasable;
  return text;
}

test('a copy made while the server runs is resumed after it has stopped, and can be copied back', async () => {
  const url = (await EsdbDouble.start()).url();
  expect(await engram('log', 'copy', '--config', file, '--to', url)).toMatchObject({ code: 0, stderr: '' });
  const copy = await opened(url);
  const { position: copied } = await copy.tip();
  await alice.send(roomId, 'later');
  await server.stop();
  const source = await readAll(server.node.log);
  const { stdout } = await engram('log', 'copy', '--config', file, '--to', url);
  expect(stdout).toContain(`Copied ${source.at(-1).position - copied} records.`);
  expect(brief(await readAll(copy))).toEqual(brief(source));

  const back = await opened(sharedFolderUrl());
  await copyLog(copy, back, { releasedByMs: 0, signal: never });
  expect(brief(await readAll(back))).toEqual(brief(source));
  await server.resume();
});

test('what is due for erasure is left out, and the chain is the same', async () => {
  const target = await opened(sharedFolderUrl());
  const { tip } = await copyLog(server.node.log, target, { releasedByMs: Date.now(), signal: never });
  expect(await textOf(server.node.log)).toContain('regretted words');
  expect(await textOf(target)).not.toContain('regretted words');
  expect(await textOf(target)).toContain('lasting words');
  expect((await readAll(server.node.log)).map(tipOf)).toContain(tipOf(tip));
});

test('a target that stores something else fails the verification', async () => {
  const target = await opened(sharedFolderUrl());
  const lead = target.lead.bind(target);
  target.lead = async (signal) => {
    const appender = await lead(signal);
    return {
      tip: appender.tip,
      append: (commits) => appender.append(commits.slice(0, -1)),
      close: () => appender.close(),
    };
  };
  await expect(copyLog(server.node.log, target, { releasedByMs: 0, signal: never })).rejects.toThrow('cut short');
});

test("another server's log is refused and left as it is, and so is an empty source", async () => {
  const other = await TestServer.start({ log: sharedFolderUrl() });
  await other.stop();
  const before = brief(await readAll(other.node.log));
  expect(await engram('log', 'copy', '--config', file, '--to', other.config.log)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('holds records that this log does not'),
  });
  expect(brief(await readAll(other.node.log))).toEqual(before);
  const empty = await writeConfig();
  expect(await engram('log', 'copy', '--config', empty.file, '--to', sharedFolderUrl())).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('The log is empty'),
  });
});
