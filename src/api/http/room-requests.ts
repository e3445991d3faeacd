import { Type } from '@sinclair/typebox';
import { MatrixError } from '../../matrix/errors.js';
import { parseToken, type Token } from '../../projections/read/tokens.js';
import { Viewer } from '../../projections/read/viewer.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import type { DirectoryQuery } from '../../services/rooms/public-rooms.js';
import type { Query, UserCaller } from '../modules/route.js';

export const viewerFor = ({ rooms }: Homeserver, { userId, deviceId }: UserCaller): Viewer =>
  new Viewer(rooms, userId, deviceId);

export function tokenIn(query: Query, name: string): Token | undefined {
  const text = query.string(name);
  return text ? parseToken(text) : undefined;
}

/** `server_name` is the older name of `via`. */
export const viaIn = (query: Query): string[] => [...query.all('via'), ...query.all('server_name')];

/** Only an application service may say when its event happened. */
export const timestampIn = (query: Query, { appServiceId }: UserCaller): number | undefined =>
  appServiceId ? query.integer('ts') : undefined;

export const delayIn = (query: Query): number | undefined => query.integer('org.matrix.msc4140.delay');

export function momentIn(query: Query): { timestampMs: number; dir: 'b' | 'f' } {
  query.required('ts');
  return { timestampMs: query.integer('ts') ?? 0, dir: query.oneOf('dir', ['b', 'f']) ?? 'f' };
}

export const Visibility = Type.Union([Type.Literal('public'), Type.Literal('private')]);

const NullableString = Type.Union([Type.String(), Type.Null()]);

export const DirectoryBody = Type.Object({
  limit: Type.Optional(Type.Integer({ minimum: 0 })),
  since: Type.Optional(Type.String()),
  filter: Type.Optional(
    Type.Object({
      generic_search_term: Type.Optional(NullableString),
      room_types: Type.Optional(Type.Union([Type.Array(NullableString, { maxItems: 100 }), Type.Null()])),
    }),
  ),
  include_all_networks: Type.Optional(Type.Boolean()),
  third_party_instance_id: Type.Optional(Type.String()),
});

export const directoryQueryIn = (query: Query): DirectoryQuery => ({
  limit: query.integer('limit'),
  since: query.string('since'),
  include_all_networks: query.boolean('include_all_networks'),
  third_party_instance_id: query.string('third_party_instance_id'),
});

export const noThirdPartyInvites = (): MatrixError =>
  new MatrixError(403, 'M_THREEPID_DENIED', 'This server does not invite by e-mail address or phone number');
