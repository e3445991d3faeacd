import { connect, createServer } from 'node:net';
import { Kafka, logLevel } from 'kafkajs';
import { expect, test } from 'vitest';
import { folderWithKey, newKey, on } from '../cluster/nodes.js';
import { startKafka } from '../support/kafka.js';
import { newClusterId } from '../support/kafka-broker.mjs';
import { atEnd, eventually, freePort } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

/** Passes connections on to a port, until it is cut. */
async function wireTo(target) {
  const sockets = new Set();
  const wire = createServer((near) => {
    const far = connect(target, '127.0.0.1');
    for (const socket of [near, far])
      sockets.add(socket.on('error', () => {}).on('close', () => (socket === near ? far : near).destroy()));
    near.pipe(far).pipe(near);
  });
  const port = await freePort();
  wire.listen(port, '127.0.0.1');
  const cut = () => {
    wire.close();
    for (const socket of sockets) socket.destroy();
  };
  atEnd(cut);
  return { port, cut };
}

test('nodes leave a leading broker that is cut off from its controller', async () => {
  const [clusterId, controllerPort] = [newClusterId(), await freePort()];
  const quick = { 'broker.session.timeout.ms': 5000, 'broker.heartbeat.interval.ms': 500 };
  const start = (id, port, voterPort, properties) =>
    startKafka({
      clusterId,
      controllerPort,
      port,
      properties: { ...quick, 'node.id': id, 'controller.quorum.voters': `9@127.0.0.1:${voterPort}`, ...properties },
    });
  const brokers = [];
  for (const id of [0, 1, 2]) brokers.push({ id, port: await freePort(), wire: await wireTo(controllerPort) });
  const controller = `CONTROLLER://127.0.0.1:${controllerPort}`;
  await Promise.all([
    start(9, 0, controllerPort, {
      'process.roles': 'controller',
      listeners: controller,
      'advertised.listeners': controller,
    }),
    ...brokers.map(({ id, port, wire }) =>
      start(id, port, wire.port, { 'process.roles': 'broker', listeners: `PLAINTEXT://127.0.0.1:${port}` }),
    ),
  ]);
  const hosts = brokers.map(({ port }) => `127.0.0.1:${port}`);
  const [log, key] = [`kafka://${hosts.join()}/engram`, newKey()];
  const node = (roles) => TestServer.start({ log, data_dir: folderWithKey(key), log_level: 'silent' }, { roles });
  const [writer, api] = [await node(['writer', 'api']), await node(['api'])];
  const alice = await eventually(() => api.register(), 60_000);
  const roomId = await alice.createRoom();

  async function leaderBy(host) {
    const admin = new Kafka({ brokers: [host], logLevel: logLevel.NOTHING }).admin();
    await admin.connect();
    const { topics } = await admin.fetchTopicMetadata({ topics: ['engram'] }).finally(() => admin.disconnect());
    return topics[0].partitions[0].leader;
  }
  const old = await leaderBy(hosts[0]);
  brokers[old].wire.cut();
  await eventually(async () => (await leaderBy(hosts[(old + 1) % 3])) !== old, 60_000);

  const eventId = await eventually(() => on(writer, alice).send(roomId, 'after the cut', undefined, 'once'), 90_000);
  expect(await eventually(() => alice.send(roomId, 'after the cut', undefined, 'once'), 60_000)).toBe(eventId);
  expect(await api.anonymous().get('/_engram/ready')).toMatchObject({ ready: true });
}, 400_000);
