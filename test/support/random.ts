import { hash } from 'node:crypto';

/** The same seed gives the same choices. */
export function seededRandom(seed) {
  let drawn = 0;
  const below = (limit) => hash('sha256', `${seed} ${drawn++}`, 'buffer').readUIntBE(0, 6) % limit;
  const shuffle = (items) =>
    items
      .map((item) => [below(1e9), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item);
  return { below, shuffle, pick: (items) => items[below(items.length)] };
}
