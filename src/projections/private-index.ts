import { createHash } from 'node:crypto';
import { Column } from '../store/column.js';
import type { Draft } from '../store/draft.js';
import type { Reader } from '../store/reader.js';

export interface Held<T> {
  readonly userId: string;
  /** Of the record whose erasable part holds the value. */
  readonly position: number;
  readonly value: T;
}

/** Too short to confirm a guess with, should RocksDB remember the key of a value that has been erased. */
const bucketOf = (text: string): number => createHash('sha256').update(text).digest().readUInt16BE();

/** Erasable values that belong to accounts, and are found by account or by their text, which is in no key. */
export class PrivateIndex<T> {
  readonly #byUser: Column<[userId: string], readonly Held<T>[]>;
  readonly #buckets: Column<[bucket: number], readonly Held<T>[]>;

  constructor(
    name: string,
    readonly textOf: (value: T) => string,
  ) {
    this.#byUser = new Column(name);
    this.#buckets = new Column(`${name}_buckets`);
  }

  get columns(): Column[] {
    return [this.#byUser, this.#buckets];
  }

  /** Oldest first. */
  async of(views: Reader, userId: string): Promise<readonly Held<T>[]> {
    return (await views.get(this.#byUser, [userId])) ?? [];
  }

  async find(views: Reader, text: string): Promise<Held<T>[]> {
    const bucket = (await views.get(this.#buckets, [bucketOf(text)])) ?? [];
    return bucket.filter(({ value }) => this.textOf(value) === text);
  }

  async add(draft: Draft, held: Held<T>): Promise<void> {
    await this.#change(draft, held, (list) => [...list, held]);
  }

  /** Without a position, all that the account has. */
  async remove(draft: Draft, userId: string, position?: number): Promise<void> {
    for (const held of (await draft.get(this.#byUser, [userId])) ?? []) {
      if (held.position !== (position ?? held.position)) continue;
      await this.#change(draft, held, (list) => list.filter((other) => other.position !== held.position));
    }
  }

  async #change(draft: Draft, held: Held<T>, edit: (list: readonly Held<T>[]) => Held<T>[]): Promise<void> {
    const change = async <K extends [string] | [number]>(column: Column<K, readonly Held<T>[]>, key: K) => {
      const list = edit((await draft.get(column, key)) ?? []);
      if (list.length > 0) draft.put(column, key, list);
      else draft.delete(column, key);
    };
    await change(this.#byUser, [held.userId]);
    await change(this.#buckets, [bucketOf(this.textOf(held.value))]);
  }
}
