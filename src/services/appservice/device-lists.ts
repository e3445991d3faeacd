import type { LogRecord } from '../../log/record.js';
import { changesPresent, type PresentRecord, presentChanges } from '../../projections/pdu-record.js';
import { arrivalsAndDepartures, changesKeys } from '../../projections/views/device-lists.js';
import { SharedRooms } from '../encryption/shared-rooms.js';
import type { Interest } from './interest.js';
import type { UserItem } from './transaction.js';

const ENCRYPTION = 'm.room.encryption';

/** Whether the service hears of changes to the user's keys now. */
async function isFollowed(interest: Interest, userId: string): Promise<boolean> {
  if (interest.service.hasUser(userId)) return true;
  for (const roomId of await interest.server.service(SharedRooms).of(userId)) {
    if (await interest.inRoom(roomId)) return true;
  }
  return false;
}

/** Keys may have changed while no room was shared, so whoever comes to share an encrypted one counts as changed. */
async function comingsAndGoings(interest: Interest, record: PresentRecord, encrypts: boolean): Promise<UserItem[]> {
  const { server } = interest;
  const { roomId } = record.body;
  if (!(await (await server.rooms.open(roomId))?.get(ENCRYPTION))) return [];
  const wasIn = await interest.inRoom(roomId, record.position - 1);
  const isIn = await interest.inRoom(roomId, record.position);
  if (!wasIn && !isIn) return [];

  const isShared = new Map<string, boolean>();
  if (wasIn !== isIn || encrypts) {
    for (const userId of await server.service(SharedRooms).members([roomId])) isShared.set(userId, isIn);
  }
  for (const { stateKey, membership } of arrivalsAndDepartures(record)) {
    isShared.set(stateKey, isIn && membership === 'join');
  }
  const items: UserItem[] = [];
  for (const [userId, shared] of isShared) {
    if (shared) items.push({ list: 'changed', userId });
    else if (!(await isFollowed(interest, userId))) items.push({ list: 'left', userId });
  }
  return items;
}

/** Whose keys a record gives a service cause to fetch again, or to forget. */
export async function deviceListItems(interest: Interest, record: LogRecord): Promise<UserItem[]> {
  if (changesKeys(record)) {
    const { userId } = record.body;
    return (await isFollowed(interest, userId)) ? [{ list: 'changed', userId }] : [];
  }
  if (record.type === 'MasterKeySigned') {
    return interest.service.hasUser(record.body.userId) ? [{ list: 'changed', userId: record.body.targetUserId }] : [];
  }
  if (!changesPresent(record)) return [];
  const encrypts = presentChanges(record).some(({ type }) => type === ENCRYPTION);
  return encrypts || arrivalsAndDepartures(record).length > 0 ? comingsAndGoings(interest, record, encrypts) : [];
}
