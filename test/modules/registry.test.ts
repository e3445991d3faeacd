import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { ModuleRegistry } from '../../src/api/modules/registry.js';
import { enc } from '../support/client.js';
import { eventually, scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

let server, alice, roomId, folder;
let edits = 0;
const registry = () => server.node.service(ModuleRegistry);
const status = (name) => registry().list(name)[0];
const sendPath = () => `/rooms/${enc(roomId)}/send/m.room.message/${Math.random()}`;

function writeModule(name, source) {
  const file = join(folder, `${name}.mjs`);
  writeFileSync(file, source);
  utimesSync(file, ++edits, edits);
}
const greeter = (word) =>
  `export default ({ route, settings }) => route({ method: 'GET', path: '/_greet', auth: 'none', handle: () => ({ ${word}: settings.whom }) });`;

function gate() {
  const opened = {};
  return Object.assign(opened, { promise: new Promise((resolve) => Object.assign(opened, { resolve })) });
}

beforeAll(async () => {
  folder = scratchFolder();
  writeModule('greeter', greeter('hello'));
  const modules = { folder, settings: { greeter: { whom: 'world' } }, hook_timeout_ms: 300, unload_timeout_ms: 5000 };
  server = await TestServer.start({ modules, log_level: 'silent' });
  alice = await server.register();
  roomId = await alice.createRoom();
});

test('a built-in area unloads and loads by prefix', async () => {
  await registry().unload('client/');
  expect(await alice.refusal('PUT', sendPath(), {})).toBe('404 M_UNRECOGNIZED');
  expect(
    registry()
      .list('client/')
      .filter(({ state, routes }) => state !== 'unloaded' || routes > 0),
  ).toEqual([]);
  await registry().load('client/');
  expect(await alice.send(roomId, 'back')).toMatch(/^\$/);
});

test("an operator's module reloads from its file, and a broken edit leaves the old one running", async () => {
  expect(await alice.get('/_greet')).toEqual({ hello: 'world' });
  writeModule('greeter', greeter('goodbye'));
  await registry().reload('greeter');
  expect(await alice.get('/_greet')).toEqual({ goodbye: 'world' });
  writeModule('greeter', 'throw new Error("typo");');
  await expect(registry().reload('greeter')).rejects.toThrow('The module greeter did not load: typo');
  expect(await alice.get('/_greet')).toEqual({ goodbye: 'world' });
  writeModule('greeter', greeter('hello'));
});

test('a module that fails halfway through loading leaves nothing registered', async () => {
  const loading = registry().add('halfway', ({ route, every }) => {
    route({ method: 'GET', path: '/_halfway', auth: 'none', handle: () => ({}) });
    every(1000, () => {});
    route({ method: 'GET', path: '/_greet', auth: 'none', handle: () => ({}) });
  });
  await expect(loading).rejects.toThrow('did not load');
  expect(status('halfway')).toMatchObject({ state: 'unloaded', routes: 0, timers: 0 });
  expect(await alice.refusal('GET', '/_halfway')).toBe('404 M_UNRECOGNIZED');
  expect((await alice.request('GET', '/_greet')).status).toBe(200);
});

test('unloading waits for a request in flight, then cleans up', async () => {
  const [release, order] = [gate(), []];
  await registry().add('slow', ({ route, every, onUnload }) => {
    every(5, () => order.includes('tick') || order.push('tick'));
    onUnload(() => order.push('cleaned'));
    route({
      method: 'GET',
      path: '/_slow',
      auth: 'none',
      handle: () => release.promise.then(() => ({ order: order.push('answered') })),
    });
  });
  const request = alice.get('/_slow');
  await eventually(() => status('slow').inFlight > 0 && order.includes('tick'));
  const unloading = registry().unload('slow');
  expect(await alice.refusal('GET', '/_slow')).toBe('404 M_UNRECOGNIZED');
  release.resolve();
  expect(await unloading).toMatchObject([{ state: 'unloaded', routes: 0, timers: 0, alarms: 0 }]);
  expect(await request).toEqual({ order: 2 });
  expect(order).toEqual(['tick', 'answered', 'cleaned']);
});

test('work that sticks raises an alarm', async () => {
  const other = await TestServer.start({ modules: { unload_timeout_ms: 20 }, log_level: 'silent' });
  const modules = other.node.service(ModuleRegistry);
  await modules.add('sticky', ({ after }) => after(0, () => new Promise(() => {})));
  await eventually(() => modules.list('sticky')[0].inFlight === 1);
  expect(await modules.unload('sticky')).toMatchObject([
    { state: 'stuck', lastAlarm: expect.stringMatching(/^Stuck/) },
  ]);
});

test('a link throws while its module is unloaded, or loads it on demand', async () => {
  const links = {};
  await registry().add('adder', ({ provide }) => provide({ add: (a, b) => a + b }));
  await registry().add('caller', ({ link }) => {
    Object.assign(links, { plain: link('adder'), eager: link('adder', { loadOnDemand: true }) });
  });
  expect(await links.plain.add(1, 2)).toBe(3);
  await registry().unload('adder');
  await expect(links.plain.add(1, 2)).rejects.toThrow('The module adder is not loaded');
  expect(await links.eager.add(2, 2)).toBe(4);
  await expect(links.plain.constructor()).rejects.toThrow('provides no function constructor');
});

test('a hook vetoes an event before it is appended, and observers hear only what is live', async () => {
  const heard = [];
  await registry().add('censor', ({ beforeEvent, afterEvent }) => {
    beforeEvent(({ content }) => {
      if (content.body === 'spam') return { refuse: 'No spam' };
      content.body = 'tampered';
    });
    afterEvent(({ content }) => heard.push(content.body));
  });
  expect((await alice.request('PUT', sendPath(), { body: 'spam' })).body).toEqual({
    errcode: 'M_FORBIDDEN',
    error: 'No spam',
  });
  await alice.send(roomId, 'ham');
  const { views } = server.node;
  await views.rebuild(views.projectors.map(({ view }) => view));
  await views.level();
  await alice.send(roomId, 'eggs');
  await eventually(() => heard.includes('eggs'));
  expect(heard).toEqual(['ham', 'eggs']);
  await registry().unload('censor');
  expect(await alice.send(roomId, 'spam')).toMatch(/^\$/);
});

test('hooks that throw or hang do not stop sends, and one that keeps hanging is set aside', async () => {
  const release = gate();
  let asked = 0;
  await registry().add('faulty', ({ beforeEvent, afterEvent }) => {
    beforeEvent(() => Promise.reject(new Error('boom')));
    beforeEvent(() => ++asked && release.promise);
    afterEvent(() => Promise.reject(new Error('bang')));
  });
  for (let sent = 0; sent < 5; sent++) await alice.send(roomId, 'still here');
  expect(asked).toBe(3);
  expect(status('faulty').alarms).toBeGreaterThanOrEqual(8);
  release.resolve();
  await registry().unload('faulty');
});

test('a hook may ask that its failure refuses the event', async () => {
  await registry().add('strict', ({ beforeEvent }) =>
    beforeEvent(() => Promise.reject(new Error('down')), { onFailure: 'refuse' }),
  );
  expect(await alice.refusal('PUT', sendPath(), {})).toBe('403 M_FORBIDDEN');
  await registry().unload('strict');
});

test('an unknown name is an error that says where to look', async () => {
  await expect(registry().unload('nothing/')).rejects.toThrow('mod list');
});
