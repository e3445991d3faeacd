import { flagMedia } from '../../ingest/deciders/media.js';
import { invalidParam, notFound } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { type MediaKey, mediaFlags } from '../../projections/views/media.js';
import { profiles } from '../../projections/views/profiles.js';
import { roomState } from '../../projections/views/room-state.js';
import { mediaKey } from '../../services/media/find.js';
import {
  cachedMedia,
  mediaInRoom,
  mediaOf,
  type OwnedMedia,
  quarantineAll,
  removeAll,
} from '../../services/media/housekeeping.js';
import { scanAll } from '../../store/reader.js';
import { defineModule } from '../modules/module.js';
import type { Query } from '../modules/route.js';

const ORDERS = [
  'media_id',
  'upload_name',
  'created_ts',
  'last_access_ts',
  'media_length',
  'media_type',
  'quarantined_by',
  'safe_from_quarantine',
] as const;
const uriOf = ([origin, mediaId]: MediaKey): string => `mxc://${origin}/${mediaId}`;

async function keysOf(
  all: AsyncIterable<OwnedMedia>,
  keep: (media: OwnedMedia) => boolean = () => true,
): Promise<MediaKey[]> {
  const keys: MediaKey[] = [];
  for await (const media of all) if (keep(media)) keys.push(media.key);
  return keys;
}

function cutOffIn(query: Query): number {
  query.required('before_ts');
  return query.integer('before_ts') as number;
}

export default defineModule(({ server, route }) => {
  const { views, serverName } = server;
  const get = { method: 'GET', auth: 'admin' } as const;
  const post = { ...get, method: 'POST' } as const;
  const remove = { ...get, method: 'DELETE' } as const;

  async function deleted(keys: readonly MediaKey[]): Promise<JsonObject> {
    const removed = await removeAll(server, keys);
    return { deleted_media: removed, total: removed.length };
  }

  async function pageOfUser(
    userId: string,
    query: Query,
  ): Promise<{ media: (JsonObject & { media_id: string })[]; total: number; next_token?: number }> {
    if (!server.isLocal(userId)) throw invalidParam('Only local users have media here');
    const [from = 0, limit = 100] = [query.integer('from'), query.integer('limit')];
    const order = query.oneOf('order_by', ORDERS);
    const direction = (query.oneOf('dir', ['f', 'b']) ?? (order ? 'f' : 'b')) === 'f' ? 1 : -1;
    const rows = [];
    for await (const { key, fileName, createdMs, size, contentType, contentHash } of mediaOf(server, userId)) {
      const flags = await views.get(mediaFlags, key);
      rows.push({
        media_id: key[1],
        upload_name: fileName ?? null,
        created_ts: createdMs,
        last_access_ts: null,
        media_length: size,
        media_type: contentType,
        quarantined_by: flags?.quarantinedBy || null,
        safe_from_quarantine: flags?.isProtected ?? false,
        sha256: contentHash,
      });
    }
    const by = order ?? 'created_ts';
    rows.sort((a, b) => direction * (Number((a[by] ?? '') > (b[by] ?? '')) - Number((a[by] ?? '') < (b[by] ?? ''))));
    return {
      media: rows.slice(from, from + limit),
      total: rows.length,
      ...(from + limit < rows.length && { next_token: from + limit }),
    };
  }

  async function avatarUris(): Promise<Set<unknown>> {
    const uris = new Set<unknown>();
    for await (const { value } of scanAll(views, profiles)) uris.add(value.fields.avatar_url);
    for await (const { key, value } of scanAll(views, roomState)) {
      if (key[1] === 'm.room.avatar') uris.add((await server.rooms.event(value))?.pdu.content.url);
    }
    return uris;
  }

  route({
    ...get,
    path: '/_synapse/admin/v1/users/:userId/media',
    handle: ({ params, query }) => pageOfUser(params.userId, query),
  });
  route({
    ...remove,
    path: '/_synapse/admin/v1/users/:userId/media',
    handle: async ({ params, query }) =>
      deleted((await pageOfUser(params.userId, query)).media.map(({ media_id }) => [serverName, media_id])),
  });
  route({
    ...get,
    path: '/_synapse/admin/v1/room/:roomId/media',
    async handle({ params }) {
      const keys = await mediaInRoom(server, params.roomId);
      const uris = (local: boolean): string[] =>
        keys.filter(([origin]) => (origin === serverName) === local).map(uriOf);
      return { local: uris(true), remote: uris(false) };
    },
  });

  for (const action of ['quarantine', 'unquarantine'] as const) {
    route({
      ...post,
      path: `/_synapse/admin/v1/media/${action}/:serverName/:mediaId`,
      async handle({ params, caller }) {
        const keys = [mediaKey(params.serverName, params.mediaId)];
        await server.submit(flagMedia, { keys, quarantinedBy: action === 'quarantine' ? caller.userId : '' });
        return {};
      },
    });
  }
  for (const action of ['protect', 'unprotect'] as const) {
    route({
      ...post,
      path: `/_synapse/admin/v1/media/${action}/:mediaId`,
      async handle({ params }) {
        await server.submit(flagMedia, {
          keys: [mediaKey(serverName, params.mediaId)],
          isProtected: action === 'protect',
        });
        return {};
      },
    });
  }
  route({
    ...post,
    path: '/_synapse/admin/v1/room/:roomId/media/quarantine',
    handle: async ({ params, caller }) => ({
      num_quarantined: await quarantineAll(server, await mediaInRoom(server, params.roomId), caller.userId),
    }),
  });
  route({
    ...post,
    path: '/_synapse/admin/v1/user/:userId/media/quarantine',
    handle: async ({ params, caller }) => ({
      num_quarantined: await quarantineAll(server, await keysOf(mediaOf(server, params.userId)), caller.userId),
    }),
  });

  route({
    ...remove,
    path: '/_synapse/admin/v1/media/:serverName/:mediaId',
    async handle({ params }) {
      const result = await deleted([mediaKey(params.serverName, params.mediaId)]);
      if (result.total === 0) throw notFound('There is no such media');
      return result;
    },
  });
  route({
    ...post,
    path: '/_synapse/admin/v1/media/delete',
    async handle({ query }) {
      const [cutOffMs, sizeAbove = 0] = [cutOffIn(query), query.integer('size_gt')];
      const kept = query.boolean('keep_profiles') === false ? new Set() : await avatarUris();
      const old = await keysOf(
        mediaOf(server),
        ({ key, createdMs, size }) =>
          key[0] === serverName && createdMs < cutOffMs && size > sizeAbove && !kept.has(uriOf(key)),
      );
      const flags = await views.getMany(mediaFlags, old);
      return deleted(old.filter((_, index) => !flags[index]?.isProtected && !flags[index]?.quarantinedBy));
    },
  });
  route({
    ...post,
    path: '/_synapse/admin/v1/purge_media_cache',
    async handle({ query }) {
      const cutOffMs = cutOffIn(query);
      return {
        deleted: (await removeAll(server, await keysOf(cachedMedia(server), ({ createdMs }) => createdMs < cutOffMs)))
          .length,
      };
    },
  });
});
