import type { Writer } from 'protobufjs/minimal.js';
import { codecs } from './generated/codecs.js';
import { RECORD_TYPES, type RecordBodies } from './generated/types.js';

export const FORMAT_VERSION = 1;

export type RecordType = keyof RecordBodies;

/** A message as its author gives it: any field may be left at its default. */
export type Fields<T> = T extends Uint8Array | string | number | boolean | null
  ? T
  : T extends (infer Item)[]
    ? readonly Fields<Item>[]
    : { readonly [Name in keyof T]?: Fields<T[Name]> | undefined };

interface Erasure {
  /** Text that can later be removed from the log. The record's comment in `proto/` says what it holds. */
  readonly erasable?: string | undefined;
  /** Positions of earlier records whose erasable part no view shows after this record. */
  readonly releases?: readonly number[] | undefined;
}

/** A record that has no position yet. */
export type NewRecord<Type extends RecordType = RecordType> = {
  [T in Type]: Erasure & { readonly type: T; readonly body: Fields<RecordBodies[T]> };
}[Type];

export type LogRecord<Type extends RecordType = RecordType> = {
  [T in Type]: {
    readonly position: number;
    readonly timeMs: number;
    readonly type: T;
    readonly body: RecordBodies[T];
    /** Undefined if there never was an erasable part, or if it has been erased. */
    readonly erasable: string | undefined;
    readonly erased: boolean;
    readonly releases: readonly number[];
  };
}[Type];

export function newRecord<T extends RecordType>(type: T, body: Fields<RecordBodies[T]>, erasure?: Erasure): NewRecord {
  return { type, body, erasable: erasure?.erasable, releases: erasure?.releases } as NewRecord;
}

export interface Codec<T> {
  encode(message: Fields<T>, writer?: Writer): Writer;
  decode(bytes: Uint8Array): T;
}

/** The static code for a message of `proto/`. */
export const codecOf = <T>(message: string): Codec<T> => (codecs as Record<string, Codec<T>>)[message] as Codec<T>;

const knownTypes = new Set<string>(RECORD_TYPES);

export const isRecordType = (name: string): name is RecordType => knownTypes.has(name);
