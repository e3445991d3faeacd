import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EMPTY_ROOT } from '../../src/statetree/node.js';
import { StateTree } from '../../src/statetree/state-tree.js';

function memoryTree(seed = 1) {
  const nodes = new Map();
  const memory = {
    reads: 0,
    written: 0,
    tree: new StateTree(async (hash) => ++memory.reads && nodes.get(hash), seed),
    async update(root, changes) {
      const updated = await memory.tree.update(root, changes);
      memory.written = updated.nodes.size;
      for (const [hash, node] of updated.nodes) nodes.set(hash, node);
      return updated.root;
    },
  };
  return memory;
}

// Runs of neighbouring keys, so that whole nodes appear and vanish.
const run = fc
  .tuple(fc.nat(900), fc.integer({ min: 1, max: 400 }), fc.constantFrom('x', 'y', undefined))
  .map(([start, length, value]) =>
    Array.from({ length }, (_, index) => [String(start + index).padStart(4, '0'), value]),
  );
const batches = fc.array(
  fc.array(run, { maxLength: 3 }).map((runs) => runs.flat()),
  { maxLength: 6 },
);

test('the tree behaves as a plain map, and equal maps have equal roots', async () => {
  await fc.assert(
    fc.asyncProperty(batches, fc.nat(), fc.constantFrom('', '0', '03', '045', '2'), async (updates, seed, prefix) => {
      const { tree, update } = memoryTree(seed);
      let [root, model] = [EMPTY_ROOT, new Map()];
      for (const changes of updates) {
        const next = new Map([...new Map([...model, ...changes])].filter(([, value]) => value !== undefined).sort());
        const nextRoot = await update(root, changes);
        expect(nextRoot).toBe(await memoryTree(seed).update(EMPTY_ROOT, next));
        expect(await tree.entries(nextRoot, prefix)).toEqual([...next].filter(([key]) => key.startsWith(prefix)));
        for (const key of ['0000', '0450', '0451', '9999']) expect(await tree.get(nextRoot, key)).toBe(next.get(key));
        const keys = [...new Set([...model.keys(), ...next.keys()])]
          .sort()
          .filter((key) => model.get(key) !== next.get(key));
        expect(await tree.diff(root, nextRoot)).toEqual(
          keys.map((key) => ({ key, before: model.get(key), after: next.get(key) })),
        );
        [root, model] = [nextRoot, next];
      }
    }),
    { numRuns: 150 },
  );
});

test('setting one key gives the root and the nodes that a general update gives', async () => {
  const keys = fc.array(
    fc.nat(1500).map((number) => String(number).padStart(4, '0')),
    { minLength: 10, maxLength: 20 },
  );
  await fc.assert(
    fc.asyncProperty(run, keys, fc.nat(), async (entries, changed, seed) => {
      const { tree, update } = memoryTree(seed);
      let root = await update(EMPTY_ROOT, entries);
      for (const key of [...changed, ...changed.map((key) => `${key}0`).sort()]) {
        const [set, general] = [await tree.set(root, key, root), await tree.update(root, [[key, root]])];
        expect(set.root).toBe(general.root);
        expect([...set.nodes.keys()].sort()).toEqual([...general.nodes.keys()].sort());
        root = await update(root, [[key, root]]);
      }
    }),
    { numRuns: 200 },
  );
});

test('one change to a large state writes and compares a handful of nodes', async () => {
  const memory = memoryTree();
  const root = await memory.update(
    EMPTY_ROOT,
    Array.from({ length: 20_000 }, (_, index) => [`@user${index}:x`, '$a']),
  );
  for (const change of [
    ['@user777:x', '$b'],
    ['@new:x', '$b'],
    ['@user5:x', undefined],
  ]) {
    const changed = await memory.update(root, [change]);
    expect(memory.written).toBeLessThanOrEqual(8);
    memory.reads = 0;
    expect(await memory.tree.diff(root, changed)).toHaveLength(1);
    expect(memory.reads).toBeLessThanOrEqual(20);
  }
});
