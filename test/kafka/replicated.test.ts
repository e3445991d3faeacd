import { Kafka, logLevel } from 'kafkajs';
import { expect, test } from 'vitest';
import { EMPTY_TIP } from '../../src/log/commit.js';
import { brief, commitsAfter, following, never, opened, readAll } from '../log/commits.js';
import { startKafka } from '../support/kafka.js';
import { newClusterId } from '../support/kafka-broker.mjs';
import { eventually, freePort } from '../support/scratch.js';

test('three brokers keep three replicas, and the log outlives the broker that leads it', async () => {
  const clusterId = newClusterId();
  const controllerPorts = [await freePort(), await freePort(), await freePort()];
  const ports = [await freePort(), await freePort(), await freePort()];
  const voters = controllerPorts.map((port, id) => `${id}@127.0.0.1:${port}`).join();
  const brokers = await Promise.all(
    controllerPorts.map((controllerPort, id) =>
      startKafka({
        clusterId,
        controllerPort,
        port: ports[id],
        properties: { 'node.id': id, 'controller.quorum.voters': voters },
      }),
    ),
  );
  const hosts = ports.map((port) => `127.0.0.1:${port}`);
  const url = `kafka://${hosts.join()}/engram`;
  const log = await opened(url);
  const follower = following(await opened(url), 1);
  const commits = commitsAfter(EMPTY_TIP, 60);

  let appender = await log.lead(never);
  /** As the writer does: after a failure it leads again, and goes on from whatever the log holds. */
  async function appendUpTo(count) {
    for (let { position } = await log.tip(); position < commits[count - 1].position; ) {
      const commit = commits.find(({ firstPosition }) => firstPosition === position + 1);
      try {
        await appender.append([commit]);
        position = commit.position;
      } catch {
        await appender.close();
        appender = await log.lead(never);
        expect(appender.tip.position).toBeGreaterThanOrEqual(position);
        position = appender.tip.position;
      }
    }
  }
  await appendUpTo(10);

  const admin = new Kafka({ brokers: hosts, logLevel: logLevel.NOTHING }).admin();
  await admin.connect();
  const [partition] = (await admin.fetchTopicMetadata({ topics: ['engram'] })).topics[0].partitions;
  await admin.disconnect();
  expect(partition.replicas).toHaveLength(3);

  const appending = appendUpTo(50);
  await eventually(() => follower.commits.length > 12);
  await brokers[partition.leader].stop('SIGKILL');
  await appending;
  await eventually(() => log.tip(), 60_000);
  await appendUpTo(60);
  await eventually(() => follower.commits.length >= 60, 60_000);
  await follower.stop();
  expect(brief(follower.commits)).toEqual(brief(commits));
  expect(brief(await readAll(await opened(url)))).toEqual(brief(commits));
}, 300_000);
