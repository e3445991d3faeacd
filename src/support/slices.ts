import { setImmediate } from 'node:timers/promises';

/** Works through a long list a slice at a time, and lets the event loop turn in between. */
export async function inSlices<T>(
  items: readonly T[],
  work: (slice: readonly T[]) => Promise<void> | void,
  size = 250,
): Promise<void> {
  for (let start = 0; start < items.length; start += size) {
    if (start > 0) await setImmediate();
    await work(items.slice(start, start + size));
  }
}
