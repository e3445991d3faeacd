import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { verifyEvents } from '../../src/audit/deep/verify-events.js';
import { verifyLog } from '../../src/audit/verify.js';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { readSigningKey } from '../../src/node/signing-key.js';
import { recordsIn } from '../audit/logs.js';
import { answerTo, FIXTURE, listFormat, replayFixture } from './fixture.js';

const YEAR_MS = 365 * 86_400_000;
const format1 = readFileSync(join(FIXTURE, 'format.txt'), 'utf8').trim().split('\n');
const exchanges = JSON.parse(readFileSync(join(FIXTURE, 'answers.json'), 'utf8'));

test('no record type, field or enum value of format 1 has gone, or changed its number or type', () => {
  const present = new Set(listFormat());
  expect(format1.filter((line) => !present.has(line))).toEqual([]);
});

test('the fixture holds every record type of format 1, and erased parts', async () => {
  const records = await recordsIn(join(FIXTURE, 'log'));
  const held = new Set(records.map(({ type }) => `record ${type}`));
  expect([...held].sort()).toEqual(format1.filter((line) => line.startsWith('record ')).sort());
  expect(records.filter(({ erased }) => erased).map(({ type }) => type)).toEqual(
    expect.arrayContaining(['PduRecorded', 'AccountDataSet', 'PasswordSet', 'ToDeviceQueued']),
  );
});

test("the fixture's chain verifies, and its events are decided as they were", async () => {
  const log = new EmbeddedLog(join(FIXTURE, 'log'));
  const publicKeys = [readSigningKey({ data_dir: FIXTURE }).publicKey];
  const { tip } = await verifyLog(log, { publicKeys });
  expect((await verifyEvents(log, tip.position, publicKeys)).events).toBeGreaterThan(50);
});

test.each([-10, 0, 30])('the fixture replays to the recorded answers, %i years from now', async (years) => {
  const { now } = Date;
  vi.spyOn(Date, 'now').mockImplementation(() => now() + years * YEAR_MS);
  onTestFinished(() => vi.restoreAllMocks());
  const server = await replayFixture();
  for (const { request, answer } of exchanges)
    expect.soft(await answerTo(server, request), `${request.method} ${request.path}`).toEqual(answer);
  await server.stop();
});
