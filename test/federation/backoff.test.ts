import { expect, test } from 'vitest';
import { retryAtMs } from '../../src/services/peers/backoff.js';

test('a back-off runs from the last try, and is over if the clock has been set back to before it', () => {
  const after = (retryLastMs) => retryAtMs({ failureMs: retryLastMs, retryLastMs, retryIntervalMs: 2000 });
  expect(after(1000)).toBe(3000);
  expect(after(Date.now() + 86_400_000)).toBeLessThan(Date.now());
});
