import { invalidParam } from '../../matrix/errors.js';

/** A place in the log: just after the record at `position`. `extra` is whatever else a sync token carries. */
export interface StreamToken {
  readonly kind: 'stream';
  readonly position: number;
  readonly extra: readonly number[];
}

/** A place in a room's history: just after the event at this depth and position. */
export interface TimelineToken {
  readonly kind: 'timeline';
  readonly depth: number;
  readonly position: number;
  /** Paging back from a sync leaves out what the log gained after this position, which sync itself delivers. */
  readonly ceiling?: number | undefined;
  /** Paging on from a sync leaves out what the log held at this position, which sync has delivered. */
  readonly floor?: number | undefined;
}

export type Token = StreamToken | TimelineToken;

// The letter and digit in front are the token's kind and version.
export const streamToken = (position: number, ...extra: number[]): string => ['s1', position, ...extra].join('_');

export const timelineToken = (depth: number, position: number, ceiling = 0, floor = 0): string =>
  ['t1', depth, position, ...(floor ? [ceiling, floor] : ceiling ? [ceiling] : [])].join('_');

export function parseToken(text: string): Token {
  const [prefix, ...parts] = text.split('_');
  const numbers = parts.map(Number);
  const [first, second, ceiling, floor] = numbers;
  if (first !== undefined && parts.every((part) => /^\d{1,16}$/.test(part)) && numbers.every(Number.isSafeInteger)) {
    if (prefix === 's1') return { kind: 'stream', position: first, extra: numbers.slice(1) };
    if (prefix === 't1' && second !== undefined)
      return { kind: 'timeline', depth: first, position: second, ceiling: ceiling || undefined, floor };
  }
  throw invalidParam('The pagination token is not one that this server gave out');
}
