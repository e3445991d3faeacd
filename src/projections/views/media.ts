import type { LogRecord } from '../../log/record.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { defineView } from '../view.js';

export type MediaKey = [origin: string, mediaId: string];

export interface Media {
  /** Empty for what the server fetched itself. */
  readonly userId: string;
  readonly contentHash: string;
  readonly size: number;
  readonly contentType: string;
  readonly fileName?: string | undefined;
  readonly createdMs: number;
  readonly position: number;
}

export interface MediaFlags {
  readonly quarantinedBy: string;
  readonly isProtected: boolean;
}

export const media = new Column<MediaKey, Media>('media');
/** Kept apart from the media, so that a quarantine outlasts a cached copy and can come before one. */
export const mediaFlags = new Column<MediaKey, MediaFlags>('media_flags');
/** Oldest first. The empty user ID lists the cache. */
export const mediaByOwner = new Column<[userId: string, position: number], MediaKey>('media_by_owner', {
  cacheBytes: 0,
});
export const bytesByOwner = new Column<[userId: string], number>('media_bytes_by_owner');
/** How many media have these bytes. */
export const mediaReferences = new Column<[contentHash: string], number>('media_references');
/** Bytes that no media has, and that have not been deleted yet. */
export const orphanedBytes = new Column<[contentHash: string], true>('media_orphans');
export const mediaReservations = new Column<[mediaId: string], { userId: string; expiresMs: number }>(
  'media_reservations',
);
/** A user's reservations that had not expired when they last made one. */
export const reservationsByUser = new Column<[userId: string], [mediaId: string, expiresMs: number][]>(
  'media_reserved_by',
);

async function count({ userId, contentHash, size }: Media, sign: 1 | -1, draft: Draft): Promise<void> {
  draft.put(bytesByOwner, [userId], ((await draft.get(bytesByOwner, [userId])) ?? 0) + sign * size);
  const references = ((await draft.get(mediaReferences, [contentHash])) ?? 0) + sign;
  if (references > 0) return draft.put(mediaReferences, [contentHash], references);
  draft.delete(mediaReferences, [contentHash]);
  draft.put(orphanedBytes, [contentHash], true);
}

async function dropReservations(
  userId: string,
  isOver: (id: string, expiresMs: number) => boolean,
  draft: Draft,
): Promise<[string, number][]> {
  const held = (await draft.get(reservationsByUser, [userId])) ?? [];
  for (const [mediaId, expiresMs] of held) if (isOver(mediaId, expiresMs)) draft.delete(mediaReservations, [mediaId]);
  return held.filter(([mediaId, expiresMs]) => !isOver(mediaId, expiresMs));
}

async function store({ body, erasable, position, timeMs }: LogRecord<'MediaStored'>, draft: Draft): Promise<void> {
  const { origin, mediaId, userId, contentHash, size, contentType } = body;
  const stored = { userId, contentHash, size, contentType, fileName: erasable, createdMs: timeMs, position };
  draft.put(media, [origin, mediaId], stored);
  draft.put(mediaByOwner, [userId, position], [origin, mediaId]);
  await count(stored, 1, draft);
  if (userId && (await draft.get(mediaReservations, [mediaId]))) {
    draft.put(reservationsByUser, [userId], await dropReservations(userId, (id) => id === mediaId, draft));
  }
}

export const mediaView = defineView({
  name: 'media',
  version: 1,
  columns: [
    media,
    mediaFlags,
    mediaByOwner,
    bytesByOwner,
    mediaReferences,
    orphanedBytes,
    mediaReservations,
    reservationsByUser,
  ],
  records: ['MediaReserved', 'MediaStored', 'MediaFlagged', 'MediaRemoved', 'MediaBytesDeleted'],
  async fold(record, draft) {
    switch (record.type) {
      case 'MediaStored':
        return store(record, draft);
      case 'MediaReserved': {
        const { mediaId, userId, expiresMs } = record.body;
        const kept = await dropReservations(userId, (_, expires) => expires <= record.timeMs, draft);
        draft.put(reservationsByUser, [userId], [...kept, [mediaId, expiresMs]]);
        return draft.put(mediaReservations, [mediaId], { userId, expiresMs });
      }
      case 'MediaFlagged': {
        const { origin, mediaId, quarantinedBy, isProtected } = record.body;
        return draft.put(mediaFlags, [origin, mediaId], { quarantinedBy, isProtected });
      }
      case 'MediaRemoved': {
        const key = [record.body.origin, record.body.mediaId] as const;
        const removed = await draft.get(media, key);
        if (!removed) return;
        draft.delete(media, key);
        draft.delete(mediaByOwner, [removed.userId, removed.position]);
        return count(removed, -1, draft);
      }
      case 'MediaBytesDeleted':
        return draft.delete(orphanedBytes, [record.body.contentHash]);
    }
  },
});
