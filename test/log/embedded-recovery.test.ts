import { appendFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sealCommit } from '../../src/log/commit.js';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { realDisk } from '../../src/log/embedded/segment-appender.js';
import { LogDamagedError } from '../../src/log/errors.js';
import { readRecords } from '../../src/log/reading.js';
import { newRecord } from '../../src/log/record.js';
import { scratchFolder } from '../support/scratch.js';

const never = new AbortController().signal;
const segmentsIn = (folder) =>
  readdirSync(folder)
    .filter((name) => name.endsWith('.seg'))
    .sort()
    .map((name) => join(folder, name));

/** One commit of two records for each text. */
async function append(log, texts) {
  const appender = await log.lead(never);
  try {
    let { tip } = appender;
    for (const erasable of texts) {
      tip = sealCommit(tip, [newRecord('AccountCreated', {}), newRecord('ProfileSet', {}, { erasable })], 1);
      await appender.append([tip]);
    }
  } finally {
    await appender.close();
  }
}

async function textsIn(folder, from = 1) {
  const texts = [];
  for await (const { erasable } of readRecords(new EmbeddedLog(folder), from)) if (erasable) texts.push(erasable);
  return texts;
}

async function logOf(texts, options?) {
  const folder = scratchFolder();
  await append(new EmbeddedLog(folder, options), texts);
  return folder;
}

test('a tail torn at any byte, with or without zeros after it, loses only the torn commit', async () => {
  const folder = await logOf(['one']);
  const [file] = segmentsIn(folder);
  const kept = readFileSync(file).length;
  await append(new EmbeddedLog(folder), ['two']);
  const whole = readFileSync(file);
  for (let end = kept; end < whole.length; end += 3) {
    writeFileSync(file, whole.subarray(0, end));
    // Zeros in place of the bytes that are zeros anyway would tear nothing.
    if (end % 2 === 0 && whole.subarray(end).some(Boolean)) appendFileSync(file, Buffer.alloc(4096));
    expect(await textsIn(folder)).toEqual(['one']);
    await append(new EmbeddedLog(folder), ['three']);
    expect(await textsIn(folder)).toEqual(['one', 'three']);
  }
});

test('a last sector that was never written is a torn tail, however few bytes it was to hold', async () => {
  const folder = await logOf(['one']);
  const [file] = segmentsIn(folder);
  const kept = readFileSync(file);
  await append(new EmbeddedLog(folder), ['x'.repeat(200)]);
  const padding = 1024 + 5 - readFileSync(file).length;
  writeFileSync(file, kept);
  await append(new EmbeddedLog(folder), ['x'.repeat(200 + padding)]);
  const whole = readFileSync(file);
  expect(whole.length % 512).toBe(5);
  writeFileSync(file, whole.fill(0, 1024));
  expect(await textsIn(folder)).toEqual(['one']);
});

test('a flipped byte is never taken for a torn tail, and the writer cuts nothing', async () => {
  const folder = await logOf(['one', 'two']);
  const [file] = segmentsIn(folder);
  const whole = readFileSync(file);
  for (let at = 0; at < whole.length; at++) {
    const damaged = Buffer.from(whole);
    damaged[at] ^= 0x40;
    writeFileSync(file, damaged);
    const error = await new EmbeddedLog(folder).lead(never).catch((error) => error);
    expect(error).toBeInstanceOf(LogDamagedError);
    expect(error.position).toBe(at < whole.length / 2 ? 1 : 3);
    expect(readFileSync(file).equals(damaged)).toBe(true);
  }
});

test('reading crosses segments from any position, and a missing segment is refused', async () => {
  const texts = ['a', 'b', 'c', 'd', 'e'.repeat(600_000), 'f'];
  const folder = await logOf(texts, { segmentBytes: 200 });
  expect(segmentsIn(folder).length).toBeGreaterThan(2);
  for (let from = 1; from <= 13; from++) expect(await textsIn(folder, from)).toEqual(texts.slice((from - 1) >> 1));
  rmSync(segmentsIn(folder)[1]);
  await expect(textsIn(folder)).rejects.toThrow('a segment file is cut short or missing');
});

test('an append is acknowledged only after its flush, and a failed flush ends the appender', async () => {
  const folder = await logOf(['one']);
  const calls = [];
  let failing = false;
  const disk = {
    write: (fd, bytes, offset) => calls.push('write') && realDisk.write(fd, bytes.subarray(0, 100), offset),
    async sync(fd) {
      if (failing) throw new Error('EIO');
      await realDisk.sync(fd);
      calls.push('sync');
    },
  };
  const appender = await new EmbeddedLog(folder, { disk }).lead(never);
  const next = (tip, erasable) => sealCommit(tip, [newRecord('ProfileSet', {}, { erasable })], 1);
  const second = next(appender.tip, 'two');
  calls.length = 0;
  await appender.append([second]);
  expect(calls).toEqual(['write', 'write', 'sync']);
  failing = true;
  await expect(appender.append([next(second, 'unknown')])).rejects.toThrow('EIO');
  failing = false;
  await expect(appender.append([next(second, 'refused')])).rejects.toThrow('has failed');
  await appender.close();
  expect(await textsIn(folder)).toEqual(['one', 'two', 'unknown']);
});
