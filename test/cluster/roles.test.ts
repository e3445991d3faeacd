import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { Command } from '../../src/ingest/command.js';
import { sendEvent } from '../../src/ingest/deciders/send.js';
import { readRecords } from '../../src/log/reading.js';
import { MatrixError } from '../../src/matrix/errors.js';
import { NodeLink } from '../../src/node/cluster/link.js';
import { REPEATABLE, REPEATABLE_WITH_TRANSACTION } from '../../src/node/cluster/repeatable.js';
import { Topic } from '../../src/services/context/bus.js';
import { BackgroundWorker } from '../../src/services/context/homeserver.js';
import { discover } from '../../src/support/discover.js';
import { untilAborted } from '../../src/support/waiting.js';
import { enc } from '../support/client.js';
import { EsdbDouble } from '../support/esdb.js';
import { engram, writeConfig } from '../support/process.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { folderWithKey, newKey, on, sharedFolderUrl } from './nodes.js';

/** Starts nodes of one server. */
function cluster(log = sharedFolderUrl()) {
  const key = newKey();
  return (roles, options = {}, config = {}) =>
    TestServer.start({ log, data_dir: folderWithKey(key), log_level: 'silent', ...config }, { roles, ...options });
}

describe('API nodes beside a writer', () => {
  let start;
  let writer;
  let nodes;
  let clients;
  let roomId;

  beforeAll(async () => {
    start = cluster();
    writer = await start(['writer', 'api']);
    nodes = [await start(['api']), await start(['api']), writer];
    const alice = await nodes[0].register();
    clients = nodes.map((node) => on(node, alice));
    roomId = await alice.createRoom();
  });

  const statePath = () => `/rooms/${enc(roomId)}/state/count/`;

  test('a client sees its own write on whichever node it asks next', async () => {
    for (let count = 0; count < 30; count++) {
      await clients[count % 3].put(statePath(), { count });
      expect(await Promise.all(clients.map((client) => client.get(statePath())))).toEqual([
        { count },
        { count },
        { count },
      ]);
    }
  });

  test('a node that lags behind the log holds a read until it has the write', async () => {
    const { views } = nodes[1].node;
    const held: unknown[] = [];
    const offer = vi.spyOn(views, 'offer').mockImplementation((commits) => held.push(...commits));
    const freshen = vi.spyOn(nodes[1].node, 'freshen');
    await clients[0].put(statePath(), { count: 'late' });
    const reading = clients[1].get(statePath());
    await eventually(() => held.length > 0 && freshen.mock.calls.length > 0);
    await nodes[0].node.freshen();
    offer.mockRestore();
    freshen.mockRestore();
    views.offer(held);
    expect(await reading).toEqual({ count: 'late' });
    expect(writer.node.freshen()).toBeUndefined();
  });

  test('transaction IDs and sync tokens hold on every node', async () => {
    const { next_batch: since } = await clients[0].sync();
    const waiting = clients[1].sync({ since, timeout: 60_000 });
    const ids = await Promise.all(clients.map((client) => client.send(roomId, 'once', undefined, 'same')));
    expect(new Set(ids).size).toBe(1);
    expect((await waiting).rooms.join[roomId].timeline.events).toMatchObject([
      { event_id: ids[0], unsigned: { transaction_id: 'same' } },
    ]);
  });

  test("a refusal and an old room's exact numbers cross the link unchanged", async () => {
    const request = { roomId, sender: '@nobody:localhost', type: 'm.room.message', content: {} };
    const [forwarded, local] = await Promise.all(
      [nodes[0], writer].map(({ node }) => node.submit(sendEvent, request).catch((error) => error)),
    );
    expect(forwarded).toBeInstanceOf(MatrixError);
    expect([forwarded.status, forwarded.toJSON()]).toEqual([403, local.toJSON()]);

    const path = `/rooms/${enc(await clients[0].createRoom({ room_version: '5' }))}/state/numbers/`;
    const text = '{"big":9007199254740993,"float":1.0}';
    await clients[0].put(path, text);
    expect((await clients[1].request('GET', path)).bytes.toString()).toBe(text);
  });

  test('a command of several megabytes arrives', async () => {
    const request = { roomId, sender: clients[0].userId, type: 'm.room.message', content: { body: 'small' } };
    expect(await nodes[0].node.submit(sendEvent, { ...request, unread: 'x'.repeat(8_000_000) })).toMatch(/^\$/);
  });

  test('every node hears a message on the bus once', async () => {
    const topic = new Topic('test');
    const heard = nodes.map(({ node }) => {
      const messages: unknown[] = [];
      node.bus.subscribe(topic, (message) => messages.push(message));
      return messages;
    });
    for (const [index, { node }] of nodes.entries()) {
      node.bus.publish(topic, { index });
      await eventually(() => heard.every((messages) => messages.length > index));
    }
    expect(heard).toEqual(Array(3).fill([{ index: 0 }, { index: 1 }, { index: 2 }]));
  });

  test('typing on one node shows on another', async () => {
    await clients[0].put(`/rooms/${enc(roomId)}/typing/${enc(clients[0].userId)}`, { typing: true, timeout: 60_000 });
    await eventually(async () => {
      const { events } = (await clients[1].sync()).rooms.join[roomId].ephemeral;
      expect(events).toContainEqual({ type: 'm.typing', content: { user_ids: [clients[0].userId] } });
    });
  });

  /** Breaks the link while the writer decides the request's event. */
  async function losingTheAnswer(request) {
    const execute = sendEvent.decide;
    let link;
    const ask = NodeLink.prototype.ask;
    const asking = vi.spyOn(NodeLink.prototype, 'ask').mockImplementation(function (question) {
      if (question.ask === 'command') link = this;
      return ask.call(this, question);
    });
    const deciding = vi.spyOn(sendEvent, 'decide').mockImplementationOnce((...args) => {
      link.close();
      return execute(...args);
    });
    const outcome = [await request(), deciding.mock.calls.length];
    asking.mockRestore();
    deciding.mockRestore();
    return outcome;
  }

  test('a command whose answer is lost gets a 503, and is not run again', async () => {
    const request = () => clients[0].refusal('PUT', statePath(), { count: 'unknown' });
    expect(await losingTheAnswer(request)).toEqual(['503 M_UNKNOWN', 1]);
    await clients[0].send(roomId, 'linked again');
    expect(await clients[0].get(statePath())).toEqual({ count: 'unknown' });
  });

  test('with a transaction ID it is submitted again, and recorded once', async () => {
    const { next_batch: since } = await clients[0].sync();
    const [event_id, decisions] = await losingTheAnswer(() => clients[0].send(roomId, 'asked twice'));
    expect(decisions).toBe(2);
    expect((await clients[0].sync({ since })).rooms.join[roomId].timeline.events).toMatchObject([{ event_id }]);
  });

  test('the commands that are listed as repeatable exist', async () => {
    const commands = await discover(new URL('../../src/ingest/deciders/', import.meta.url), Command);
    expect(commands.map(({ name }) => name)).toEqual(
      expect.arrayContaining([...REPEATABLE, ...REPEATABLE_WITH_TRANSACTION]),
    );
  });

  test('a node with another signing key gets no command through, and one with none does not start', async () => {
    const stranger = await start(['api'], {}, { data_dir: folderWithKey(newKey()) });
    const refused = await on(stranger, clients[0]).request('PUT', statePath(), { count: 'stranger' });
    expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, '1']);
    expect(await clients[2].get(statePath())).not.toEqual({ count: 'stranger' });
    await stranger.stop();
    await expect(TestServer.start({ log: writer.config.log })).rejects.toThrow('Copy signing.key from another node');
  });

  test('a projector keeps only the views that it is given, and leaves no key behind', async () => {
    const projector = await TestServer.start({ log: writer.config.log }, { roles: [], onlyViews: ['room_state'] });
    await projector.node.views.level();
    const [summary, ...others] = await projector.node.views.summaries();
    expect([summary.name, others]).toEqual(['room_state', []]);
    await writer.node.views.level();
    expect((await writer.node.views.summaries()).map(({ digest }) => digest)).toContain(summary.digest);
    expect(existsSync(join(projector.config.data_dir, 'signing.key'))).toBe(false);
    await projector.stop();
  });

  test('with no writer reads go on, and a write waits for the next one', async () => {
    await clients[2].put(statePath(), { count: 'last' });
    await writer.stop();
    expect(await clients[0].get(statePath())).toEqual({ count: 'last' });
    const held = clients[0].put(statePath(), { count: 'again' });
    await writer.resume();
    expect((await held).event_id).toMatch(/^\$/);
    await writer.expectReplayToMatch();
  });
});

test('senders run on one node at a time, and move when it stops', async () => {
  const running = { sender: new Set(), leader: new Set() };
  let mostAtOnce = 0;
  const workers = (['sender', 'leader'] as const).map(
    (where) =>
      new BackgroundWorker(`test ${where}`, where, async (server, signal) => {
        mostAtOnce = Math.max(mostAtOnce, running[where].add(server).size);
        await untilAborted(signal);
        running[where].delete(server);
      }),
  );
  const start = cluster();
  const writers = [await start(['writer'], { workers }), await start(['writer'], { workers })];
  const senders = [await start(['sender'], { workers }), await start(['sender'], { workers })];
  const active = await eventually(() => senders.find(({ node }) => running.sender.has(node)) ?? false);
  const standby = senders.find((one) => one !== active);
  expect(running.leader.has(writers[0].node)).toBe(true);

  await active.stop();
  await eventually(() => running.sender.has(standby?.node));
  await active.resume();
  await writers[0].stop();
  await eventually(() => running.leader.has(writers[1].node));
  await standby?.stop();
  await eventually(() => running.sender.has(active.node));
  expect(mostAtOnce).toBe(1);
});

test('a leader that has been replaced behind its back serves no stale read', async () => {
  const start = cluster((await EsdbDouble.start()).url());
  const [old, next] = [await start(['writer', 'api']), await start(['writer', 'api'])];
  const alice = await old.register();
  const roomId = await alice.createRoom();
  const path = `/rooms/${enc(roomId)}/state/m.room.name/`;
  await alice.put(path, { name: 'before' });

  // As if it were stopped: its pulses hang, so it neither shows life nor looks for a successor.
  const { promise: woken, resolve: wake } = deferred();
  const pulses = vi.spyOn(old.node.log.pulses, 'append').mockImplementation(() => woken);
  await eventually(() => next.node.isLeader);
  await on(next, alice).put(path, { name: 'after' });
  const freshen = vi.spyOn(old.node, 'freshen');
  const reading = alice.get(path);
  await eventually(() => freshen.mock.calls.length > 0);
  pulses.mockRestore();
  wake(true);
  expect(await reading).toEqual({ name: 'after' });
  await Promise.all([old.stop(), next.stop()]);
});

function deferred() {
  let resolve;
  const promise = new Promise((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}

test('a node that is alone leads as soon as it has started, and announces nothing', async () => {
  const server = await TestServer.start();
  expect([server.node.isLeader, server.node.freshen(), server.node.bus.relay]).toEqual([true, undefined, undefined]);
  await server.register();
  for await (const { type } of readRecords(server.node.log)) expect(type).not.toBe('WriterAnnounced');
});

test('a wrong role or view is refused with the choices', async () => {
  const { file } = await writeConfig();
  expect(await engram('serve', '--config', file, '--role', 'api,reader')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('writer, api, sender'),
  });
  expect(await engram('project', '--config', file, '--view', 'rooms')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('room_state'),
  });
});
