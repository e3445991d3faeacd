import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { LogUnreachableError } from '../../src/log/errors.js';
import { parseKafkaUrl } from '../../src/log/kafka/address.js';
import { faultsOf } from '../../src/log/kafka/topic-setup.js';
import { OperatorError } from '../../src/support/operator-error.js';
import { freePort, scratchFolder } from '../support/scratch.js';
import { opened } from './commits.js';

test('a Kafka URL gives brokers, topic, TLS and SASL', () => {
  expect(parseKafkaUrl('kafka://me%40x:p%2Fw@a.test,[::1]:9093/the.log?tls=true&sasl=plain')).toEqual({
    brokers: [
      { host: 'a.test', port: 9092 },
      { host: '::1', port: 9093 },
    ],
    topic: 'the.log',
    ssl: {},
    sasl: { mechanism: 'plain', username: 'me@x', password: 'p/w' },
  });
  const file = join(scratchFolder(), 'secret');
  writeFileSync(file, 'from a file\r\n');
  expect(parseKafkaUrl(`kafka://me@a.test/log?password_file=${file}`)).toMatchObject({
    ssl: undefined,
    sasl: { mechanism: 'scram-sha-512', password: 'from a file' },
  });
});

test.each([
  'kafka://me:hunter2@a.test',
  'kafka://me:hunter2/x@a.test/log',
  'kafka://me:hunter2@a.test:99999/log',
  'kafka://me:hunter2%@a.test/log',
  'kafka://me:hunter2@a.test/log?ssl=true',
  'kafka://me:hunter2@a.test/log?tls=yes',
  'kafka://me:hunter2@a.test/log?tls=false&ca_file=ca.pem',
  'kafka://me:hunter2@a.test/log?sasl=gssapi',
  'kafka://a.test/log?sasl=plain',
  'kafak://me:hunter2@a.test/log',
])('%s is refused without quoting the password', async (url) => {
  const error = await opened(url).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(OperatorError);
  expect(error.message).not.toContain('hunter2');
});

test('a broker that is not there is named', async () => {
  const host = `127.0.0.1:${await freePort()}`;
  const error = await (await opened(`kafka://${host}/log`)).tip().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(LogUnreachableError);
  expect(error.message).toContain(host);
});

test("Redpanda's topics are judged by write caching, and Kafka's by its own switches", () => {
  const kept = { 'cleanup.policy': 'delete', 'retention.ms': '-1', 'retention.bytes': '-1' };
  const faults = (config) => faultsOf(new Map(Object.entries({ ...kept, ...config })), 3);
  expect(faults({ 'write.caching': 'false' })).toEqual([]);
  expect(faults({ 'write.caching': 'true' })).toEqual(['write.caching=false']);
  expect(faults({})).toEqual(['unclean.leader.election.enable=false', 'min.insync.replicas=2']);
});
