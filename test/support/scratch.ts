import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const cleanups: (() => unknown)[] = [];

/** Runs when the test file ends, latest first. */
export const atEnd = (cleanup) => void cleanups.push(cleanup);

export async function cleanUp() {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'engram-test-'));
  atEnd(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

const bindable = (port): Promise<boolean> =>
  new Promise((resolve) => {
    const probe = createServer().once('error', () => resolve(false));
    probe.listen(port, '127.0.0.1', () => probe.close(() => resolve(true)));
  });

const PORTS_PER_BLOCK = 100;
let nextPort = 0;

/**
 * A port that stays free across a restart of whatever uses it. It lies below the range that the system hands out, in a
 * block that this process has claimed by listening on the block's first port.
 */
export async function freePort() {
  for (;;) {
    if (nextPort % PORTS_PER_BLOCK === 0) {
      const first = 10_000 + PORTS_PER_BLOCK * Math.floor(Math.random() * 200);
      const claimed = await new Promise((resolve) => {
        const claim = createServer().once('error', () => resolve(false));
        claim.listen(first, '127.0.0.1', () => resolve(true)).unref();
      });
      if (claimed) nextPort = first + 1;
      continue;
    }
    const port = nextPort++;
    if (await bindable(port)) return port;
  }
}

/** Tries until the check neither throws nor returns false, and gives its result. */
export async function eventually(check, timeoutMs = 30_000, maxDelayMs = 200) {
  const deadline = Date.now() + timeoutMs;
  for (let delayMs = 5; ; delayMs = Math.min(delayMs * 2, maxDelayMs)) {
    try {
      const result = await check();
      if (result !== false) return result;
      throw new Error(`Still false after ${timeoutMs} ms: ${check}`);
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
    await sleep(delayMs);
  }
}
