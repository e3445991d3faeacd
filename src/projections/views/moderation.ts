import type { RoomShutDown } from '../../log/generated/types.js';
import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

export interface Report {
  readonly reporter: string;
  readonly roomId: string;
  readonly eventId: string;
  readonly userId: string;
  readonly reason: string;
  readonly receivedMs: number;
}

/** The administrator who blocked each room. */
export const blockedRooms = new Column<[roomId: string], string>('blocked_rooms');
/** The latest of each room. */
export const shutdowns = new Column<[roomId: string], RoomShutDown>('room_shutdowns');
export const shutdownsById = new Column<[deleteId: string], RoomShutDown>('room_shutdowns_by_id');
export const reports = new Column<[position: number], Report>('reports');

export const moderationView = defineView({
  name: 'moderation',
  version: 1,
  columns: [blockedRooms, shutdowns, shutdownsById, reports],
  records: ['RoomBlockSet', 'RoomShutDown', 'ReportFiled', 'ReportDeleted'],
  fold({ type, body, position, timeMs, erasable = '' }, draft) {
    if (type === 'RoomBlockSet') {
      if (body.blocked) draft.put(blockedRooms, [body.roomId], body.userId);
      else draft.delete(blockedRooms, [body.roomId]);
    } else if (type === 'RoomShutDown') {
      const { roomId, deleteId, userId, kickedUsers, failedUsers, aliases, newRoomId, hidden } = body;
      const shutdown = { roomId, deleteId, userId, kickedUsers, failedUsers, aliases, newRoomId, hidden };
      draft.put(shutdowns, [roomId], shutdown);
      draft.put(shutdownsById, [deleteId], shutdown);
    } else if (type === 'ReportFiled') {
      const { reporter, roomId, eventId, userId } = body;
      draft.put(reports, [position], { reporter, roomId, eventId, userId, reason: erasable, receivedMs: timeMs });
    } else {
      draft.delete(reports, [body.position]);
    }
  },
});
