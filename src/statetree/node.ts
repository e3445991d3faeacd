import { hash } from 'node:crypto';

/** The hash of a tree's top node. It names a whole state. */
export type Root = string;
export const EMPTY_ROOT: Root = '';

/** A leaf (level 0) maps keys to values. A branch maps the last key under each child to that child's hash. */
export type TreeNode = readonly [level: number, keys: readonly string[], values: readonly string[]];

const HASH_CHARACTERS = 27;

/** 162 bits of SHA-256. */
export const hashNode = (node: TreeNode): string =>
  hash('sha256', JSON.stringify(node), 'base64url').slice(0, HASH_CHARACTERS);

/**
 * At how many levels this key ends its node. One key in 16 ends a leaf, one in 256 a branch too, and so on. The seed
 * keeps other servers from choosing keys that end no node.
 */
export function boundaryRank(key: string, seed: number): number {
  let mixed = seed;
  for (let index = 0; index < key.length; index++) {
    mixed = Math.imul(mixed ^ key.charCodeAt(index), 0x5bd1e995);
    mixed ^= mixed >>> 15;
  }
  return Math.clz32(Math.imul(mixed, 0x85ebca6b)) >> 2;
}

/** The index of the first key that is not below `key`, or the number of keys. */
export function lowerBound(keys: readonly string[], key: string): number {
  let low = 0;
  for (let high = keys.length; low < high; ) {
    const middle = (low + high) >> 1;
    if ((keys[middle] as string) < key) low = middle + 1;
    else high = middle;
  }
  return low;
}
