import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Client, enc } from '../support/client.js';
import { startKafka } from '../support/kafka.js';
import { engram, serve, writeConfig } from '../support/process.js';
import { scratchFolder } from '../support/scratch.js';

test('under a quota, verifying and copying still reach the end of the log', async () => {
  const broker = await startKafka({ properties: { 'quota.window.num': 2 } });
  const { file, url } = await writeConfig({ log: broker.url('engram') });
  const server = await serve(file);
  const alice = await Client.register(url);
  for (let count = 0; count < 20; count++)
    await alice.put(`/user/${enc(alice.userId)}/account_data/large${count}`, { text: 'x'.repeat(400_000) });
  await server.stop();
  const verify = (...args) => engram('log', 'verify', '--config', file, ...args);
  const unhindered = await verify();
  expect(unhindered.code).toBe(0);

  await broker.setQuota('consumer_byte_rate', 2 * 1024 * 1024);
  expect(await verify()).toEqual(unhindered);
  const copy = `file://${join(scratchFolder(), 'log')}`;
  expect(await engram('log', 'copy', '--config', file, '--to', copy)).toMatchObject({ code: 0 });
  expect(await engram('log', 'verify', '--log', copy)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(unhindered.stdout.split('\n')[0]),
  });
}, 300_000);
