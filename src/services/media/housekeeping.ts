import { flagMedia, noteBytesDeleted, removeMedia } from '../../ingest/deciders/media.js';
import { asObject } from '../../matrix/json.js';
import {
  bytesByOwner,
  type Media,
  type MediaKey,
  media,
  mediaByOwner,
  orphanedBytes,
} from '../../projections/views/media.js';
import { timeline } from '../../projections/views/room-events.js';
import { scanAll } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';
import { MediaRepository } from './repository.js';

const KEYS_PER_COMMIT = 500;
const CACHE_OWNER = '';

export interface OwnedMedia extends Media {
  readonly key: MediaKey;
}

function* inCommits(keys: readonly MediaKey[]): Generator<MediaKey[]> {
  for (let start = 0; start < keys.length; start += KEYS_PER_COMMIT) yield keys.slice(start, start + KEYS_PER_COMMIT);
}

/** Returns the IDs of those that were there. */
export async function removeAll(server: Homeserver, all: readonly MediaKey[]): Promise<string[]> {
  const removed: string[] = [];
  for (const keys of inCommits(all)) removed.push(...(await server.submit(removeMedia, { keys })));
  return removed;
}

/** Returns how many were not quarantined before. */
export async function quarantineAll(
  server: Homeserver,
  all: readonly MediaKey[],
  quarantinedBy: string,
): Promise<number> {
  let changed = 0;
  for (const keys of inCommits(all)) changed += await server.submit(flagMedia, { keys, quarantinedBy });
  return changed;
}

/** Oldest first, for one user or for all. */
export async function* mediaOf({ views }: Homeserver, userId?: string): AsyncGenerator<OwnedMedia> {
  for await (const { value: key } of scanAll(views, mediaByOwner, { prefix: userId === undefined ? [] : [userId] })) {
    const found = await views.get(media, key);
    if (found) yield { ...found, key };
  }
}

export const cachedMedia = (server: Homeserver): AsyncGenerator<OwnedMedia> => mediaOf(server, CACHE_OWNER);

/** The media that a room's unencrypted events name. */
export async function mediaInRoom({ views, rooms }: Homeserver, roomId: string): Promise<MediaKey[]> {
  const uris = new Set<unknown>();
  for await (const { key } of scanAll(views, timeline, { prefix: [roomId] })) {
    const content = (await rooms.eventsAt([key[2]]))[0]?.pdu.content;
    for (const uri of [content?.url, asObject(content?.info)?.thumbnail_url])
      if (typeof uri === 'string') uris.add(uri);
  }
  return [...uris].flatMap((uri): MediaKey[] => {
    const [, origin, mediaId] = /^mxc:\/\/([^/]{1,255})\/([\w-]{1,255})$/.exec(String(uri)) ?? [];
    return origin && mediaId ? [[origin, mediaId]] : [];
  });
}

/** Drops the oldest of what the server fetched itself until that fits its limit, and deletes bytes that nothing has. */
export async function sweepMedia(server: Homeserver): Promise<void> {
  let excess = ((await server.views.get(bytesByOwner, [CACHE_OWNER])) ?? 0) - server.settings.media.cache_bytes;
  const evicted: MediaKey[] = [];
  for await (const { key, size } of excess > 0 ? cachedMedia(server) : []) {
    evicted.push(key);
    excess -= size;
    if (excess <= 0) break;
  }
  await removeAll(server, evicted);

  for await (const { key } of scanAll(server.views, orphanedBytes)) {
    await (await server.service(MediaRepository).bytes).delete(key[0]);
    await server.submit(noteBytesDeleted, { contentHash: key[0] });
  }
}
