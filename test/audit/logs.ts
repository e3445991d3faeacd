import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { chainHashOf, EMPTY_TIP, encodeCommit } from '../../src/log/commit.js';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { readRecords } from '../../src/log/reading.js';
import { scratchFolder } from '../support/scratch.js';

export async function all(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export const commitsIn = async (folder) => (await all(new EmbeddedLog(folder).read(1))).flat();
export const recordsIn = (folder) => all(readRecords(new EmbeddedLog(folder)));

/** A new log with these commits, as someone with access to the disk could write it: its checksums are right. */
export async function logWith(commits, options?) {
  const log = new EmbeddedLog(scratchFolder(), options);
  const appender = await log.tryLead();
  for (const commit of commits) await appender.append([commit]);
  await appender.close();
  return log;
}

/** The same entries with their chain computed again. */
export function rechained(commits) {
  let tip = EMPTY_TIP;
  return commits.map(({ entries }) => {
    tip = encodeCommit(tip.position + 1, entries, chainHashOf(tip.chainHash, entries));
    return tip;
  });
}

/** The files under a folder whose bytes hold the text. */
export function filesHolding(folder, text) {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .filter((file) => {
      try {
        return readFileSync(file).includes(text);
      } catch (error) {
        if (error.code === 'ENOENT') return false;
        throw error;
      }
    });
}

export const jsonLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
