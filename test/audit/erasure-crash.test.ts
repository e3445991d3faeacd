import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseConfig } from '../../src/config/load.js';
import { askNode } from '../../src/node/control/ask.js';
import { Client } from '../support/client.js';
import { engram, serve, writeConfig } from '../support/process.js';
import { eventually } from '../support/scratch.js';
import { filesHolding, recordsIn } from './logs.js';

test('kill -9 during erasures and sends loses nothing, and the next pass finishes the work', async () => {
  const { file, dataDir, url } = await writeConfig();
  const settings = parseConfig({ data_dir: dataDir });
  const [kept, redacted] = [[], []];
  let alice, room;
  for (let round = 0; round < 3; round++) {
    const node = await serve(file);
    alice ??= await Client.register(url);
    room ??= await alice.createRoom();
    let passes = 0;
    const untilKilled = async (work) => {
      while (!node.child.killed) await work().catch((error) => node.child.killed || Promise.reject(error));
    };
    const talk = async () => {
      const [one, other] = [randomUUID(), randomUUID()];
      await alice.send(room, one);
      kept.push(one);
      await alice.redact(room, await alice.send(room, other));
      redacted.push(other);
    };
    const erase = async () => (await askNode(settings, 'erase', true))?.log.erased && passes++;
    const kill = eventually(() => passes > 0, 90_000).finally(() => node.stop('SIGKILL'));
    await Promise.all([untilKilled(talk), untilKilled(erase), kill]);
  }

  expect((await engram('log', 'erase', '--now', '--config', file)).code).toBe(0);
  expect((await engram('log', 'verify', '--config', file)).code).toBe(0);
  const texts = (await recordsIn(join(dataDir, 'log'))).map(({ erasable }) => erasable).join();
  expect(kept.filter((text) => !texts.includes(text))).toEqual([]);
  expect(redacted.length).toBeGreaterThanOrEqual(2);
  expect(redacted.slice(-40).flatMap((text) => filesHolding(dataDir, text))).toEqual([]);
  expect(redacted.filter((text) => texts.includes(text))).toEqual([]);
});
