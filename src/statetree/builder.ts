import { boundaryRank, EMPTY_ROOT, hashNode, type Root, type TreeNode } from './node.js';

/** Builds a tree from left to right, out of entries and of subtrees that are kept whole. */
export class TreeBuilder {
  readonly created = new Map<string, TreeNode>();
  readonly #open: { keys: string[]; values: string[] }[] = [];

  constructor(readonly seed: number) {}

  /** A subtree can be kept whole only where a node of its level would start anyway. */
  canKeep(subtreeLevel: number): boolean {
    return this.#open.every(({ keys }, level) => level > subtreeLevel || keys.length === 0);
  }

  add(level: number, key: string, value: string): void {
    while (this.#open.length <= level) this.#open.push({ keys: [], values: [] });
    this.#open[level]?.keys.push(key);
    this.#open[level]?.values.push(value);
    if (boundaryRank(key, this.seed) > level) this.#close(level);
  }

  /** The result may be a chain of branches with one child each, which the caller trims. */
  finish(): Root {
    for (const [level, { keys, values }] of this.#open.entries()) {
      if (level > 0 && level === this.#open.length - 1 && keys.length === 1) return values[0] as string;
      if (keys.length > 0) this.#close(level);
    }
    return EMPTY_ROOT;
  }

  #close(level: number): void {
    const { keys, values } = this.#open[level] as { keys: string[]; values: string[] };
    this.#open[level] = { keys: [], values: [] };
    const node: TreeNode = [level, keys, values];
    const hash = hashNode(node);
    this.created.set(hash, node);
    this.add(level + 1, keys.at(-1) as string, hash);
  }
}
