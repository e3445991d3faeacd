import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  AclOperationTypes,
  AclPermissionTypes,
  AclResourceTypes,
  Kafka,
  logLevel,
  ResourcePatternTypes,
} from 'kafkajs';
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
let mutualPort;
let certificate;
let key;

beforeAll(async () => {
  const folder = scratchFolder();
  const keystore = join(folder, 'keystore.pem');
  key = join(folder, 'key.pem');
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
  mutualPort = await freePort();
  const clients = `PLAINTEXT://127.0.0.1:${port},SASL_SSL://127.0.0.1:${securePort},SSL://127.0.0.1:${mutualPort}`;
  const properties = {
    listeners: `${clients},CONTROLLER://127.0.0.1:${controllerPort}`,
    'advertised.listeners': clients,
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.location': keystore,
    'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER',
    'listener.security.protocol.map': 'CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL',
    'listener.name.ssl.ssl.client.auth': 'required',
    'ssl.truststore.type': 'PEM',
    'ssl.truststore.location': certificate,
    'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
    'super.users': 'User:ANONYMOUS;User:engram;User:CN=broker',
    'listener.name.sasl_ssl.oauthbearer.sasl.jaas.config':
      'org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";',
    'listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config':
      'org.apache.kafka.common.security.scram.ScramLoginModule required;',
    'listener.name.sasl_ssl.plain.sasl.jaas.config':
      'org.apache.kafka.common.security.plain.PlainLoginModule required user_engram="s3cret" user_writer="w" user_reader="r";',
    'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config':
      'org.apache.kafka.common.security.scram.ScramLoginModule required;',
  };
  const formatArgs = [256, 512].flatMap((bits) => ['--add-scram', `SCRAM-SHA-${bits}=[name=engram,password=s3cret]`]);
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

async function expectToWork(url) {
  const log = await opened(url);
  const appender = await log.lead(never);
  const commits = commitsAfter(appender.tip, 3);
  await appender.append(commits);
  expect(brief(await readAll(log))).toEqual(brief(commits));
  return commits;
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

  test.each(['plain', 'scram-sha-256', 'scram-sha-512'])('TLS with SASL %s', async (sasl) => {
    const topic = randomUUID();
    const url = (password, tls) => `kafka://engram:${password}@127.0.0.1:${securePort}/${topic}?sasl=${sasl}&${tls}`;
    await expectToWork(url('s3cret', `ca_file=${certificate}`));

    const refused = await (await opened(url('hunter2', `ca_file=${certificate}`))).tip().catch((error) => error);
    expect(refused).not.toBeInstanceOf(LogUnreachableError);
    expect(refused.message).toContain('user and password');
    await expect((await opened(url('s3cret', 'tls=true'))).tip()).rejects.toThrow('self-signed certificate');
  });

  test('a bearer token is read afresh from its file', async () => {
    const file = join(scratchFolder(), 'token');
    const writeToken = (lifeS) => {
      const nowS = Math.floor(Date.now() / 1000);
      const parts = [{ alg: 'none' }, { sub: 'engram', iat: nowS - 7200, exp: nowS + lifeS }];
      writeFileSync(
        file,
        `${parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')}.\n`,
      );
    };
    const url = `kafka://127.0.0.1:${securePort}/${randomUUID()}?token_file=${file}&ca_file=${certificate}`;
    writeToken(-3600);
    const log = await opened(url);
    await expect(log.tip()).rejects.toThrow(/Kafka at/);
    writeToken(3600);
    const commits = await expectToWork(url);
    expect(brief(await readAll(log))).toEqual(brief(commits));
  });

  test('a client certificate is shown', async () => {
    const url = `kafka://127.0.0.1:${mutualPort}/${randomUUID()}?ca_file=${certificate}`;
    await expectToWork(`${url}&cert_file=${certificate}&key_file=${key}`);
    await expect((await opened(url)).tip()).rejects.toThrow(/Kafka at/);
  });

  test('the documented rights are enough for a writer and a reader, and a reader cannot lead', async () => {
    const topic = randomUUID();
    const url = (user) =>
      `kafka://${user}:${user[0]}@127.0.0.1:${securePort}/${topic}?sasl=plain&ca_file=${certificate}`;
    const allow = (user, resourceName, operations) =>
      operations.map((operation) => ({
        principal: `User:${user}`,
        host: '*',
        resourceType: AclResourceTypes.TOPIC,
        resourceName,
        resourcePatternType: ResourcePatternTypes.LITERAL,
        operation: AclOperationTypes[operation],
        permissionType: AclPermissionTypes.ALLOW,
      }));
    const reader = await opened(url('reader'));
    await expect(reader.tip()).rejects.toThrow("that user's rights");
    const writing = ['CREATE', 'DESCRIBE', 'DESCRIBE_CONFIGS', 'READ', 'WRITE'];
    const acl = [topic, `${topic}-pulse`].flatMap((name) => allow('writer', name, writing));
    await withAdmin((admin) => admin.createAcls({ acl: [...acl, ...allow('reader', topic, ['DESCRIBE', 'READ'])] }));
    await eventually(() => reader.tip());
    const commits = await expectToWork(url('writer'));
    expect(brief(await readAll(reader))).toEqual(brief(commits));
    await expect(reader.lead(never)).rejects.toThrow("that user's rights");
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
