import { invalidParam } from '../matrix/errors.js';
import { parseToken, streamToken } from '../room/tokens.js';

/** How far a client has come, in the log and in what is never logged. It means the same on every node. */
export interface Cursor {
  readonly position: number;
  /** Of the clock that orders typing and presence. */
  readonly stamp: number;
  /** Whether anyone was typing. If the node has restarted since, it cannot tell where, and clears them all. */
  readonly typing: boolean;
}

export const START: Cursor = { position: 0, stamp: 0, typing: false };

export const tokenOf = ({ position, stamp, typing }: Cursor, ...extra: number[]): string =>
  streamToken(position, stamp, Number(typing), ...extra);

export function parseCursor(text: string): Cursor & { readonly extra: readonly number[] } {
  const token = parseToken(text);
  if (token.kind !== 'stream') throw invalidParam('The token is not one that sync gave out');
  const [stamp = 0, typing = 0, ...extra] = token.extra;
  return { position: token.position, stamp, typing: typing === 1, extra };
}
