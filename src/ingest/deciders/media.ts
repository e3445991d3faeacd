import type { MediaStored } from '../../log/generated/types.js';
import { newRecord } from '../../log/record.js';
import { forbidden, MatrixError, notFound, unavailable } from '../../matrix/errors.js';
import {
  type MediaFlags,
  type MediaKey,
  media,
  mediaFlags,
  mediaReservations,
  orphanedBytes,
  reservationsByUser,
} from '../../projections/views/media.js';
import type { Reader } from '../../store/reader.js';
import { randomLetters } from '../../support/random.js';
import { defineCommand } from '../command.js';

const RESERVATION_MS = 24 * 60 * 60 * 1000;
const MAX_RESERVATIONS = 100;

export const newMediaId = (): string => randomLetters(32);

// Media that share bytes must agree on whether those are orphaned, so the media view changes under one lock.
const MEDIA_LOCK = 'media';

export const reserveMedia = defineCommand('media.reserve', async (decision, { userId }: { userId: string }) => {
  await decision.lock(MEDIA_LOCK);
  const held = (await decision.views.get(reservationsByUser, [userId])) ?? [];
  if (held.filter(([, expiresMs]) => expiresMs > decision.nowMs).length >= MAX_RESERVATIONS) {
    throw new MatrixError(429, 'M_LIMIT_EXCEEDED', 'You have too many uploads that are not finished');
  }
  const reservation = { mediaId: newMediaId(), userId, expiresMs: decision.nowMs + RESERVATION_MS };
  decision.append(newRecord('MediaReserved', reservation));
  return reservation;
});

/** Throws unless the user may upload to this local media ID now. */
export async function checkReservation(views: Reader, key: MediaKey, userId: string): Promise<void> {
  if (await views.get(media, key))
    throw new MatrixError(409, 'M_CANNOT_OVERWRITE_MEDIA', 'The media is already uploaded');
  const reservation = await views.get(mediaReservations, [key[1]]);
  if (!reservation || reservation.expiresMs <= Date.now()) throw notFound('The media ID is unknown or has expired');
  if (reservation.userId !== userId) throw forbidden('The media ID belongs to another user');
}

export interface NewMedia extends MediaStored {
  readonly fileName?: string | undefined;
  readonly reserved?: boolean | undefined;
}

export const recordMedia = defineCommand(
  'media.store',
  async (decision, { fileName, reserved, ...stored }: NewMedia) => {
    await decision.lock(MEDIA_LOCK);
    const key: MediaKey = [stored.origin, stored.mediaId];
    if (reserved) await checkReservation(decision.views, key, stored.userId);
    else if (await decision.views.get(media, key)) return;
    if (await decision.views.get(orphanedBytes, [stored.contentHash])) {
      throw unavailable('An earlier copy of this file is being deleted. Try again');
    }
    decision.append(newRecord('MediaStored', stored, { erasable: fileName }));
  },
);

/** Returns how many changed. */
export const flagMedia = defineCommand(
  'media.flag',
  async (decision, input: { keys: MediaKey[] } & Partial<MediaFlags>) => {
    await decision.lock(MEDIA_LOCK);
    let changed = 0;
    for (const [origin, mediaId] of input.keys) {
      const before = (await decision.views.get(mediaFlags, [origin, mediaId])) ?? {
        quarantinedBy: '',
        isProtected: false,
      };
      const { quarantinedBy = before.quarantinedBy, isProtected = before.isProtected } = input;
      const same = Boolean(quarantinedBy) === Boolean(before.quarantinedBy) && isProtected === before.isProtected;
      if (same || (input.quarantinedBy && before.isProtected)) continue;
      decision.append(newRecord('MediaFlagged', { origin, mediaId, quarantinedBy, isProtected }));
      changed++;
    }
    return changed;
  },
);

/** Returns the IDs of those that were there. */
export const removeMedia = defineCommand('media.remove', async (decision, { keys }: { keys: MediaKey[] }) => {
  await decision.lock(MEDIA_LOCK);
  const found = await decision.views.getMany(media, keys);
  return keys.flatMap(([origin, mediaId], index) => {
    const position = found[index]?.position;
    if (position === undefined) return [];
    decision.append(newRecord('MediaRemoved', { origin, mediaId }, { releases: [position] }));
    return [mediaId];
  });
});

export const noteBytesDeleted = defineCommand(
  'media.bytes-deleted',
  async (decision, body: { contentHash: string }) => {
    await decision.lock(MEDIA_LOCK);
    decision.append(newRecord('MediaBytesDeleted', body));
  },
);
