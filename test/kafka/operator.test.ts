import { join } from 'node:path';
import { expect, test } from 'vitest';
import { jsonLines } from '../audit/logs.js';
import { operatorOf } from '../audit/operator.js';
import { startKafka } from '../support/kafka.js';
import { scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

test('a log in Kafka is read, verified, backed up, and restored into a new topic', async () => {
  const broker = await startKafka();
  const server = await TestServer.start({ log: broker.url('first') });
  const cli = operatorOf(server);
  const alice = await server.register();
  const room = await alice.createRoom({ topic: 'kept in Kafka' });
  const records = jsonLines(await cli.ok('log', 'read', '--json', '--room', room));
  expect(JSON.parse(records[0].body.redacted_json).type).toBe('m.room.create');
  expect(await cli.ok('log', 'verify', '--deep')).toContain(`decided again: ${records.length}.`);
  expect(await cli.refused('log', 'erase', '--now')).toContain('engram log copy');

  const backup = join(scratchFolder(), 'backup');
  await cli.ok('backup', backup);
  await server.stop();
  expect(await cli.refused('restore', backup)).toContain('overwrites no log');
  const restored = operatorOf({ config: { ...server.config, data_dir: scratchFolder(), log: broker.url('second') } });
  expect(await restored.refused('log', 'verify')).toContain('There is no log');
  await restored.ok('restore', backup);
  await restored.ok('log', 'verify');
  expect(await restored.ok('room', 'state', room, '--at', '0s')).toContain('kept in Kafka');
}, 300_000);
