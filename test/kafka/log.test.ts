import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Kafka, logLevel } from 'kafkajs';
import { beforeAll, describe, expect, test } from 'vitest';
import { LogUnreachableError } from '../../src/log/errors.js';
import { brief, commitsAfter, never, opened, readAll } from '../log/commits.js';
import { logContract } from '../log/contract.js';
import { fencingContract } from '../log/fencing.js';
import { startKafka } from '../support/kafka.js';
import { engram, writeConfig } from '../support/process.js';
import { eventually, freePort, scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

let broker;
let securePort;
let certificate;

beforeAll(async () => {
  const folder = scratchFolder();
  const [key, keystore] = [join(folder, 'key.pem'), join(folder, 'keystore.pem')];
  certificate = join(folder, 'cert.pem');
  const subject = ['-subj', '/CN=broker', '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', ...subject, '-keyout', key, '-out', certificate],
    { stdio: 'ignore' },
  );
  writeFileSync(keystore, Buffer.concat([readFileSync(key), readFileSync(certificate)]));
  const [port, controllerPort] = [await freePort(), await freePort()];
  securePort = await freePort();
  const clients = `PLAINTEXT://127.0.0.1:${port},SASL_SSL://127.0.0.1:${securePort}`;
  const properties = {
    listeners: `${clients},CONTROLLER://127.0.0.1:${controllerPort}`,
    'advertised.listeners': clients,
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.location': keystore,
    'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-512',
    'listener.name.sasl_ssl.plain.sasl.jaas.config':
      'org.apache.kafka.common.security.plain.PlainLoginModule required user_engram="s3cret";',
    'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config':
      'org.apache.kafka.common.security.scram.ScramLoginModule required;',
  };
  const formatArgs = ['--add-scram', 'SCRAM-SHA-512=[name=engram,password=s3cret]'];
  broker = await startKafka({ port, controllerPort, properties, formatArgs });
});

async function withAdmin(use) {
  const admin = new Kafka({ brokers: [`127.0.0.1:${broker.port}`], logLevel: logLevel.NOTHING }).admin();
  await admin.connect();
  return use(admin).finally(() => admin.disconnect());
}

const newUrl = () => broker.url(randomUUID());
const exists = async (url) =>
  (await withAdmin((admin) => admin.listTopics())).some((topic) => topic.startsWith(url.split('/').at(-1)));

async function createTopic(options) {
  const topic = randomUUID();
  await withAdmin((admin) => admin.createTopics({ waitForLeaders: false, topics: [{ topic, ...options }] }));
  await eventually(() => exists(broker.url(topic)));
  return broker.url(topic);
}

logContract('Kafka', { newUrl, exists });
fencingContract('Kafka', newUrl);

describe('the Kafka engine', () => {
  test('a node refuses to start on a topic that forgets, and says what to set', async () => {
    const { file } = await writeConfig({ log: await createTopic({ numPartitions: 1 }) });
    const { code, stderr } = await engram('serve', '--config', file);
    expect(code).toBe(1);
    expect(stderr).toContain('Set retention.ms=-1, flush.messages=1 on it.');
  });

  test('a topic with two partitions is refused', async () => {
    const log = await opened(await createTopic({ numPartitions: 2 }));
    await expect(log.lead(never)).rejects.toThrow('several partitions');
  });

  test('deleted messages are reported, not skipped', async () => {
    const topic = randomUUID();
    const log = await opened(broker.url(topic));
    const appender = await log.lead(never);
    for (const commit of commitsAfter(appender.tip, 3)) await appender.append([commit]);
    await withAdmin(async (admin) => {
      await admin.fetchTopicOffsets(topic);
      await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: '2' }] });
    });
    await expect(readAll(log)).rejects.toThrow('messages have been deleted');
  });

  test.each(['plain', 'scram-sha-512'])('TLS with SASL %s', async (sasl) => {
    const topic = randomUUID();
    const url = (password, tls) => `kafka://engram:${password}@127.0.0.1:${securePort}/${topic}?sasl=${sasl}&${tls}`;
    const log = await opened(url('s3cret', `ca_file=${certificate}`));
    const appender = await log.lead(never);
    const commits = commitsAfter(appender.tip, 3);
    await appender.append(commits);
    expect(brief(await readAll(log))).toEqual(brief(commits));

    const refused = await (await opened(url('hunter2', `ca_file=${certificate}`))).tip().catch((error) => error);
    expect(refused).not.toBeInstanceOf(LogUnreachableError);
    expect(refused.message).toContain('user and password');
    await expect((await opened(url('s3cret', 'tls=true'))).tip()).rejects.toThrow('self-signed certificate');
  });

  test('a server moves from the embedded log to Kafka, and keeps its views and tokens', async () => {
    const server = await TestServer.start();
    const alice = await server.register();
    const roomId = await alice.createRoom();
    const { next_batch: since } = await alice.sync();
    const before = await alice.send(roomId, 'before the move');
    await server.stop();
    const url = newUrl();
    const { file } = await writeConfig({ data_dir: server.config.data_dir });
    expect(await engram('log', 'copy', '--config', file, '--to', url)).toMatchObject({ code: 0, stderr: '' });
    server.config.log = url;
    await server.resume();
    const after = await alice.send(roomId, 'after the move');
    const { events } = (await alice.sync({ since })).rooms.join[roomId].timeline;
    expect(events.map(({ event_id }) => event_id)).toEqual([before, after]);
    await server.expectReplayToMatch();
  });
});
