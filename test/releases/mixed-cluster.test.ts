import { beforeAll, describe, expect, test } from 'vitest';
import { folderWithKey, healthOf, newKey, on, sharedFolderUrl } from '../cluster/nodes.js';
import { Client, enc } from '../support/client.js';
import { BINARY, serveWith, writeConfig } from '../support/process.js';
import { binaryIn, builtRelease } from '../support/releases.js';
import { eventually } from '../support/scratch.js';
import { laterRelease, NEW_FIELD, NEW_FIELD_UNSET, NEW_TYPE } from './later-release.js';

const binaries = { today: BINARY };
beforeAll(async () => {
  [binaries.first, binaries.later] = (await Promise.all([builtRelease(), laterRelease()])).map(binaryIn);
}, 600_000);

/** Starts real processes of one server, each of a release. */
function cluster() {
  const [log, key] = [sharedFolderUrl(), newKey()];
  return async (release, roles, place?) => {
    const { file, url } = place ?? (await writeConfig({ log, data_dir: folderWithKey(key) }));
    const run = await serveWith(binaries[release], file, '--role', roles);
    const node = { file, url, run, linked: () => eventually(() => run.stderr.includes('Linked to the writer')) };
    return { ...node, append: (record) => new Client(url).request('POST', '/_later', record) };
  };
}

const readinessOf = ({ url }) => new Client(url).request('GET', '/_engram/ready');
const heldBack = (term) => ({ status: 503, body: { error: expect.stringMatching(`be upgraded.*${term}$`) } });

async function expectToServeTogether(...nodes) {
  const alice = await Client.register(nodes[0].url);
  const bob = await Client.register(nodes.at(-1).url);
  const roomId = await alice.createRoom({ name: 'Смешанный' });
  await bob.join(roomId);
  for (const writing of nodes) {
    const { next_batch: since } = await bob.sync();
    const eventId = await on(writing, alice).send(roomId, `through ${writing.url}`);
    await on(writing, bob).post(`/rooms/${enc(roomId)}/receipt/m.read/${enc(eventId)}`);
    for (const reading of nodes) {
      const { timeline } = (await on(reading, bob).sync({ since })).rooms.join[roomId];
      expect(timeline.events).toMatchObject([{ event_id: eventId }]);
    }
  }
  for (const node of nodes) expect((await readinessOf(node)).status).toBe(200);
}

test.each([
  ['first', 'today'],
  ['today', 'first'],
])('a writer of the %s release serves beside a node of %s, which then takes over', async (leading, standing) => {
  const start = cluster();
  const writer = await start(leading, 'writer,api,sender');
  const standby = await start(standing, 'writer,api,sender');
  await expectToServeTogether(writer, standby);
  await writer.run.stop();
  await eventually(async () => (await healthOf(standby)).leader);
  await expectToServeTogether(await start(leading, 'writer,api,sender', writer), standby);
});

test('a lone node writes newer records at once', async () => {
  const { file, url } = await writeConfig();
  await serveWith(binaries.later, file);
  for (const record of [NEW_TYPE, NEW_FIELD]) await new Client(url).post('/_later', record);
});

describe.each(['first', 'today'])('beside a node of the %s release', (older) => {
  test('a later writer holds newer records back, until that node is upgraded', async () => {
    const start = cluster();
    const writer = await start('later', 'writer,api');
    const [old, later] = [await start(older, 'api'), await start('later', 'api')];
    await Promise.all([old.linked(), later.linked()]);
    for (const node of [writer, later]) {
      expect(await node.append(NEW_TYPE)).toMatchObject(heldBack('WeatherNoted'));
      expect(await node.append(NEW_FIELD)).toMatchObject(heldBack('FollowerAdvanced.mood'));
      expect((await node.append(NEW_FIELD_UNSET)).status).toBe(200);
    }
    expect(writer.run.stderr).toMatch(/"nodes":\["127.0.0.1"\].*Upgrade or stop those/);
    await expectToServeTogether(old, writer, later);

    await old.run.stop();
    expect(await writer.append(NEW_TYPE)).toMatchObject(heldBack('WeatherNoted'));
    const upgraded = await start('later', 'api', old);
    await eventually(async () => (await upgraded.append(NEW_TYPE)).status === 200);
    expect((await writer.append(NEW_FIELD)).status).toBe(200);
    await expectToServeTogether(upgraded, writer, later);
  });

  test('a later node writes nothing newer through the older writer, nor in the moment that it takes over', async () => {
    const start = cluster();
    const writer = await start(older, 'writer,api');
    const [old, later] = [await start(older, 'api'), await start('later', 'writer,api')];
    await Promise.all([old.linked(), later.linked()]);
    expect(await later.append(NEW_TYPE)).toMatchObject({
      status: 503,
      body: { error: expect.stringContaining('older release') },
    });
    await writer.run.stop('SIGKILL');
    await eventually(async () => (await healthOf(later)).leader, 30_000, 5);
    expect(await later.append(NEW_TYPE)).toMatchObject(heldBack('WeatherNoted'));
    await expectToServeTogether(old, later);
  });
});

test('after a step back to the first release, a later node no longer trusts that all read newer records', async () => {
  const start = cluster();
  const writer = await start('later', 'writer,api');
  const later = await start('later', 'writer,api');
  await later.linked();
  // A record with no body waits like any other until all are known to read its type, and then cannot be written.
  expect((await writer.append({ type: NEW_TYPE.type, body: null })).status).toBe(500);
  await Client.register(later.url);
  const timesLinked = () => later.run.stderr.split('Linked to the writer').length - 1;
  later.run.child.kill('SIGSTOP');
  await writer.run.stop('SIGKILL');
  const oldWriter = await start('first', 'writer,api');
  later.run.child.kill('SIGCONT');
  const old = await start('first', 'api');
  await Promise.all([old.linked(), eventually(() => timesLinked() === 2)]);

  old.run.child.kill('SIGSTOP');
  await oldWriter.run.stop('SIGKILL');
  await eventually(async () => (await healthOf(later)).leader, 30_000, 5);
  const appending = later.append(NEW_TYPE);
  await healthOf(later);
  old.run.child.kill('SIGCONT');
  expect(await appending).toMatchObject(heldBack('WeatherNoted'));
});

test.each([
  ['type', NEW_TYPE, 'the record type "WeatherNoted"'],
  ['field', NEW_FIELD, 'a field of this FollowerAdvanced'],
])(
  'a node that starts after a %s that it does not know says so, is not ready, and never leads',
  async (_, record, what) => {
    const start = cluster();
    const writer = await start('later', 'writer,api');
    const alice = await Client.register(writer.url);
    expect((await writer.append(record)).status).toBe(200);
    await writer.run.stop();

    const node = await start('today', 'writer,api');
    const reason = expect.stringContaining(`does not know ${what}. Upgrade Engram`);
    await eventually(async () => expect(await readinessOf(node)).toMatchObject({ status: 503, body: { reason } }));
    expect(await on(node, alice).request('GET', '/account/whoami')).toMatchObject({
      status: 503,
      body: { error: reason },
    });
    expect(node.run.stderr).toContain('follows the log no further');
    const again = await start('later', 'writer,api', writer);
    await eventually(async () => (await healthOf(again)).leader);
    expect(await node.run.stop()).toBe(0);
  },
);

test('views that a later release has folded hide no unknown record from an earlier one', async () => {
  const { file, url } = await writeConfig();
  const later = await serveWith(binaries.later, file);
  await new Client(url).post('/_later', NEW_TYPE);
  await Client.register(url);
  await later.stop();
  await serveWith(binaries.today, file);
  await eventually(async () => expect((await readinessOf({ url })).body.reason).toContain('WeatherNoted'));
});
