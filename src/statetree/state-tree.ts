import { turnBudget } from '../support/turn-budget.js';
import { TreeBuilder } from './builder.js';
import { boundaryRank, EMPTY_ROOT, hashNode, lowerBound, type Root, type TreeNode } from './node.js';

/** The state of a large room takes several turns, so that requests are answered meanwhile. */
const KEYS_PER_LOOK = 250;

/** An undefined value removes the key. */
export type TreeChange = readonly [key: string, value: string | undefined];

/** A new root, and the nodes that must be stored for it. */
export interface TreeUpdate {
  readonly root: Root;
  readonly nodes: ReadonlyMap<string, TreeNode>;
}

export interface TreeDifference {
  readonly key: string;
  readonly before: string | undefined;
  readonly after: string | undefined;
}

/** An entry (level -1) or an unopened subtree, on the way through a diff. */
interface Item {
  readonly level: number;
  readonly key: string;
  readonly value: string;
}

/**
 * A persistent, content-addressed B-tree whose node boundaries depend on the keys alone. Equal maps have equal roots,
 * a change writes O(log n) nodes, and a diff skips shared subtrees.
 */
export class StateTree {
  constructor(
    readonly findNode: (hash: string) => Promise<TreeNode | undefined>,
    readonly seed: number,
  ) {}

  async get(root: Root, key: string): Promise<string | undefined> {
    for (let hash = root; hash !== EMPTY_ROOT; ) {
      const [level, keys, values] = present(hash, await this.findNode(hash));
      const index = lowerBound(keys, key);
      if (level === 0) return keys[index] === key ? values[index] : undefined;
      hash = values[index] ?? EMPTY_ROOT;
    }
    return undefined;
  }

  /** The entries whose keys start with the prefix, in order. */
  async entries(root: Root, prefix = ''): Promise<[key: string, value: string][]> {
    if (root === EMPTY_ROOT) return [];
    const [level, keys, values] = present(root, await this.findNode(root));
    const first = lowerBound(keys, prefix);
    let end = first;
    while (keys[end]?.startsWith(prefix)) end++;
    if (level === 0) return keys.slice(first, end).map((key, index) => [key, values[first + index] as string]);
    return (await Promise.all(values.slice(first, end + 1).map((child) => this.entries(child, prefix)))).flat();
  }

  /** Of two changes to one key the later counts. */
  async update(root: Root, changes: Iterable<TreeChange>): Promise<TreeUpdate> {
    const sorted = [...new Map(changes)].sort(([a], [b]) => (a < b ? -1 : 1));
    const builder = new TreeBuilder(this.seed);
    const nodes = builder.created;
    if (sorted.length === 0) return { root, nodes };
    await this.#rebuild(root, sorted, builder);

    let top = builder.finish();
    while (top !== EMPTY_ROOT) {
      const [level, , children] = nodes.get(top) ?? present(top, await this.findNode(top));
      if (level === 0 || children.length > 1) break;
      nodes.delete(top);
      top = children[0] as string;
    }
    return { root: top, nodes };
  }

  /** As `update` for one key. Unless that moves a boundary, it copies just the nodes on the way to it. */
  async set(root: Root, key: string, value: string): Promise<TreeUpdate> {
    const path: TreeNode[] = [];
    for (let hash = root; hash !== EMPTY_ROOT; ) {
      const node = present(hash, await this.findNode(hash));
      path.push(node);
      hash = node[0] === 0 ? EMPTY_ROOT : (node[2][slotFor(node[1], key)] as string);
    }
    const leaf = path.pop();
    if (!leaf || this.#movesBoundary(leaf[1], key)) return this.update(root, [[key, value]]);

    const index = lowerBound(leaf[1], key);
    const replaced = Number(leaf[1][index] === key);
    const nodes = new Map<string, TreeNode>();
    let node: TreeNode = [0, leaf[1].toSpliced(index, replaced, key), leaf[2].toSpliced(index, replaced, value)];
    for (;;) {
      const hash = hashNode(node);
      nodes.set(hash, node);
      const parent = path.pop();
      if (!parent) return { root: hash, nodes };
      const slot = slotFor(parent[1], key);
      node = [parent[0], parent[1].with(slot, node[1].at(-1) as string), parent[2].with(slot, hash)];
    }
  }

  /** The keys whose values differ, in order. */
  async diff(before: Root, after: Root): Promise<TreeDifference[]> {
    const differences: TreeDifference[] = [];
    if (before === after) return differences;
    const [left, right] = await Promise.all([this.#items(before), this.#items(after)]);
    for (;;) {
      const a = left.at(-1);
      const b = right.at(-1);
      const level = Math.max(a?.level ?? -1, b?.level ?? -1);
      if (!a && !b) return differences;
      if (a && b && a.level === b.level && a.key === b.key && a.value === b.value) {
        left.pop();
        right.pop();
      } else if (level >= 0) {
        const side = a?.level === level ? left : right;
        side.push(...(await this.#items((side.pop() as Item).value)));
      } else {
        const key = a && (!b || a.key <= b.key) ? a.key : (b as Item).key;
        const take = (side: Item[]): string | undefined => (side.at(-1)?.key === key ? side.pop()?.value : undefined);
        differences.push({ key, before: take(left), after: take(right) });
        if (differences.length % KEYS_PER_LOOK === 0) await turnBudget.spent();
      }
    }
  }

  #movesBoundary(leafKeys: readonly string[], key: string): boolean {
    if (leafKeys.includes(key)) return false;
    const last = leafKeys.at(-1) as string;
    return boundaryRank(key, this.seed) > 0 || (last < key && boundaryRank(last, this.seed) > 0);
  }

  /** A node's children as a stack, with the first on top. */
  async #items(hash: string): Promise<Item[]> {
    if (hash === EMPTY_ROOT) return [];
    const [level, keys, values] = present(hash, await this.findNode(hash));
    return keys.map((key, index) => ({ level: level - 1, key, value: values[index] as string })).reverse();
  }

  async #rebuild(hash: string, changes: readonly TreeChange[], builder: TreeBuilder): Promise<void> {
    const [level, keys, values] = hash === EMPTY_ROOT ? [0, [], []] : present(hash, await this.findNode(hash));
    let next = 0;
    const addChange = (): void => {
      const [key, value] = changes[next++] as TreeChange;
      if (value !== undefined) builder.add(0, key, value);
    };
    for (const [index, key] of keys.entries()) {
      const start = next;
      const value = values[index] as string;
      if (level === 0) {
        while (next < changes.length && (changes[next] as TreeChange)[0] < key) addChange();
        if (changes[next]?.[0] === key) addChange();
        else builder.add(0, key, value);
        continue;
      }
      if (index === keys.length - 1) next = changes.length;
      while (next < changes.length && (changes[next] as TreeChange)[0] <= key) next++;
      if (next === start && builder.canKeep(level - 1)) builder.add(level, key, value);
      else await this.#rebuild(value, changes.slice(start, next), builder);
    }
    while (next < changes.length) {
      addChange();
      if (next % KEYS_PER_LOOK === 0) await turnBudget.spent();
    }
  }
}

/** The child of a branch in which a key is, or would go. */
const slotFor = (keys: readonly string[], key: string): number => Math.min(lowerBound(keys, key), keys.length - 1);

function present(hash: string, node: TreeNode | undefined): TreeNode {
  if (!node) throw new Error(`The state node ${hash} is missing`);
  return node;
}
