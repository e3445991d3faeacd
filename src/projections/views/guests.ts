import { Column } from '../../store/column.js';
import { defineView } from '../view.js';
import { localMembershipChanges } from './memberships.js';

const registeredAsGuest = new Column<[userId: string], true>('guest_accounts');

/** The joined members who registered here as guests. Some may have a full account by now. */
export const guestMembers = new Column<[roomId: string, userId: string], true>('guest_members', { cacheBytes: 0 });

export const guestsView = defineView({
  name: 'guests',
  version: 1,
  columns: [registeredAsGuest, guestMembers],
  records: ['AccountCreated', 'PduRecorded', 'PresentStateMended'],
  fold(record, draft, { serverName }) {
    if (record.type === 'AccountCreated') {
      return record.body.guest ? draft.put(registeredAsGuest, [record.body.userId], true) : undefined;
    }
    const changes = localMembershipChanges(record, serverName);
    if (changes.length === 0) return undefined;
    const keys = changes.map(({ userId }) => [userId] as const);
    return draft.getMany(registeredAsGuest, keys).then((areGuests) => {
      for (const { userId, membership } of changes.filter((_, index) => areGuests[index])) {
        if (membership === 'join') draft.put(guestMembers, [record.body.roomId, userId], true);
        else draft.delete(guestMembers, [record.body.roomId, userId]);
      }
    });
  },
});
