import { invalidParam } from '../../matrix/errors.js';
import { parseToken, streamToken } from '../../projections/read/tokens.js';
import { survivingPosition } from '../../projections/views/restores.js';
import type { Homeserver } from '../context/homeserver.js';
import { EphemeralClock } from './live/clock.js';

/** How far a client has come, in the log and in what is never logged. It means the same on every node. */
export interface SyncCursor {
  readonly position: number;
  /** Of the log's history, which a restore from a backup begins anew. */
  readonly epoch: number;
  /** Of the clock that orders typing and presence. */
  readonly stamp: number;
  /** Whether anyone was typing. If the node has restarted since, it cannot tell where, and clears them all. */
  readonly typing: boolean;
}

export const tokenOf = ({ position, epoch, stamp, typing }: SyncCursor, extra = position): string =>
  streamToken(position, epoch, stamp, Number(typing), extra);

export interface Resumption {
  /** Undefined if the client has seen history that this log does not hold. */
  readonly since: SyncCursor | undefined;
  /** How much of what the client has seen the log does hold. */
  readonly kept: number;
  /** What the token's maker added to it. */
  readonly extra: number;
}

/** How much of the history up to a position in a token this log holds. */
export async function keptOf({ views }: Homeserver, position: number, epoch: number): Promise<number> {
  const kept = await survivingPosition(views, position, epoch);
  return kept > views.position ? 0 : kept;
}

export async function resumeFrom(server: Homeserver, text: string): Promise<Resumption> {
  const token = parseToken(text);
  if (token.kind !== 'stream') throw invalidParam('The token is not one that sync gave out');
  const { position } = token;
  const [epoch = 0, stamp = 0, typing = 0, extra = 0] = token.extra;
  const kept = await keptOf(server, position, epoch);
  if (kept < position) return { since: undefined, kept, extra };
  return {
    since: { position, epoch, stamp: server.service(EphemeralClock).witness(stamp), typing: typing === 1 },
    kept,
    extra,
  };
}
