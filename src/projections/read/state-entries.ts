import { memberSlot } from '../../matrix/state-slot.js';
import { EMPTY_ROOT, type Root, type TreeNode } from '../../statetree/node.js';
import type { StateTree } from '../../statetree/state-tree.js';

export type StateEntry = readonly [slot: string, eventId: string];

const MEMBER_PREFIX = memberSlot('');

export const isMemberSlot = (slot: string | undefined): boolean => slot?.startsWith(MEMBER_PREFIX) ?? false;

async function nodeAt(tree: StateTree, hash: string): Promise<TreeNode> {
  const node = hash === EMPTY_ROOT ? ([0, [], []] as const) : await tree.findNode(hash);
  if (!node) throw new Error(`The state node ${hash} is missing`);
  return node;
}

/** A state without its members, whose subtrees are not read. */
export async function entriesButMembers(tree: StateTree, root: Root): Promise<StateEntry[]> {
  const [level, keys, values] = await nodeAt(tree, root);
  if (level === 0)
    return keys.flatMap((key, index) => (isMemberSlot(key) ? [] : [[key, values[index] as string] as const]));
  const mixed = values.filter((_, index) => !isMemberSlot(keys[index - 1]) || !isMemberSlot(keys[index]));
  return (await Promise.all(mixed.map((child) => entriesButMembers(tree, child)))).flat();
}

/** The IDs of a state's member events, a leaf at a time. */
export async function* memberPages(tree: StateTree, root: Root): AsyncGenerator<string[], void> {
  const [level, keys, values] = await nodeAt(tree, root);
  if (level === 0) return yield values.filter((_, index) => isMemberSlot(keys[index]));
  for (const [index, key] of keys.entries()) {
    if (key < MEMBER_PREFIX) continue;
    yield* memberPages(tree, values[index] as string);
    if (!isMemberSlot(key)) return;
  }
}

/** The entries of `after` that `before` lacks. The protocol has no way to tell of one that was removed. */
export async function changedEntries(tree: StateTree, before: Root, after: Root): Promise<StateEntry[]> {
  if (before === after) return [];
  if (before === EMPTY_ROOT) return tree.entries(after);
  return (await tree.diff(before, after)).flatMap(({ key, after: id }) =>
    id === undefined ? [] : [[key, id] as const],
  );
}
