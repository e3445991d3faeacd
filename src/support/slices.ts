import { turnBudget } from './turn-budget.js';

/** Works through a long list a slice at a time, within the share of each turn that long work has. */
export async function inSlices<T>(
  items: readonly T[],
  work: (slice: readonly T[]) => Promise<void> | void,
  size = 250,
): Promise<void> {
  for (let start = 0; start < items.length; start += size) {
    if (start > 0) await turnBudget.spent();
    await work(items.slice(start, start + size));
  }
}

/** Calls `each` for every item: at once for a short list, and over several turns for a long one. */
export function eachInSlices<T>(items: readonly T[], each: (item: T) => void, size = 250): Promise<void> | void {
  if (items.length > size) return inSlices(items, (slice) => slice.forEach(each), size);
  items.forEach(each);
}
