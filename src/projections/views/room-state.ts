import { Column } from '../../store/column.js';
import { eachInSlices } from '../../support/slices.js';
import { pduOf, presentChanges } from '../pdu-record.js';
import { defineView } from '../view.js';

/** The ID of each event in a room's present state. */
export const roomState = new Column<[roomId: string, type: string, stateKey: string], string>('room_state');

/** The version of each room that has a present state. */
export const roomVersions = new Column<[roomId: string], string>('room_versions', { cacheBytes: 1024 * 1024 });

/** The greatest timestamp of a create event made here. A later one names a new room, which needs no look-up. */
export const latestCreation = new Column<[all: 'all'], number>('latest_room_creation');

export const roomStateView = defineView({
  name: 'room_state',
  version: 2,
  columns: [roomState, roomVersions, latestCreation],
  records: ['PduRecorded', 'PresentStateMended'],
  fold(record, draft) {
    const { roomId } = record.body;
    const applying = eachInSlices(presentChanges(record), ({ type, stateKey, eventId }) => {
      if (eventId) draft.put(roomState, [roomId, type, stateKey], eventId);
      else draft.delete(roomState, [roomId, type, stateKey]);
      if (type === 'm.room.create' && record.type === 'PduRecorded')
        draft.put(roomVersions, [roomId], record.body.roomVersion);
    });
    if (record.type !== 'PduRecorded') return applying;
    const { type, origin_server_ts: createdMs } = pduOf(record);
    if (type !== 'm.room.create' || !record.body.distribute) return applying;
    return draft.withCell(latestCreation, ['all'], (latestMs = 0) => {
      draft.put(latestCreation, ['all'], Math.max(latestMs, createdMs));
      return applying;
    });
  },
});
