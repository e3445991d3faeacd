import { readFile } from 'node:fs/promises';
import { type ChainTip, EMPTY_TIP } from '../log/commit.js';
import type { Log } from '../log/log.js';
import { commitAt } from '../log/reading.js';
import { replaceFile } from '../support/durable-files.js';

const hex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex');

export const saveBookmark = (path: string, { position, chainHash }: ChainTip): Promise<void> =>
  replaceFile(path, `${JSON.stringify({ position, chain_hash: hex(chainHash) })}\n`);

/** How far some work has come in a log. It starts again if the file is lost, or speaks of another history. */
export async function loadBookmark(path: string, log: Log): Promise<ChainTip> {
  const saved = await readFile(path, 'utf8')
    .then(JSON.parse)
    .catch(() => undefined);
  if (!Number.isSafeInteger(saved?.position) || saved.position < 1) return EMPTY_TIP;
  const commit = await commitAt(log, saved.position);
  return commit && hex(commit.chainHash) === saved.chain_hash ? commit : EMPTY_TIP;
}
