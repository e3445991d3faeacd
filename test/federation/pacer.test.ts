import { expect, onTestFinished, test, vi } from 'vitest';
import { Pacer } from '../../src/support/pacer.js';

test('a request starts each millisecond, and a large one counts as several', async () => {
  vi.useFakeTimers({ now: 0 });
  onTestFinished(() => void vi.useRealTimers());
  const pacer = new Pacer();
  const starts = [100, 40_000, 100, 100].map(async (bytes) => {
    await pacer.turn(false);
    pacer.charge(bytes);
    return Date.now();
  });
  await vi.runAllTimersAsync();
  expect(await Promise.all(starts)).toEqual([0, 1, 4, 5]);
});
