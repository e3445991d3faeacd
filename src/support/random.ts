import { randomFillSync } from 'node:crypto';

const pool = Buffer.alloc(4096);
let used = pool.length;

/** Random bytes from a pool, because a call into the system's generator costs more than a small hash. */
export function pooledRandomBytes(size: number): Buffer {
  if (used + size > pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  used += size;
  return Buffer.from(pool.subarray(used - size, used));
}

const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';

/** Letters only, so that the result is safe in any identifier or path. Each carries more than 5.6 bits. */
export function randomLetters(length: number): string {
  return Array.from(pooledRandomBytes(length), (byte) => LETTERS[byte % LETTERS.length]).join('');
}
