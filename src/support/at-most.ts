/** Bounds an LRUCache by its number of entries. With `max` it would allocate room for all of them at once. */
export const atMost = (entries: number): { maxSize: number; sizeCalculation(): number } => ({
  maxSize: entries,
  sizeCalculation: () => 1,
});
