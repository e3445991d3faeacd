import { type RoomQuestion, roomReport } from '../../audit/room-report.js';
import { Rooms } from '../../room/rooms.js';
import type { Settings } from '../../settings/settings.js';
import { withCurrentViews } from './open.js';

/** Answers in a data_dir where no node runs, once its views have caught up with the log. */
export const askStoppedRoom = (settings: Settings, question: RoomQuestion): Promise<string[]> =>
  withCurrentViews(settings, async (views) => {
    const { log, origin } = views.options;
    await views.level();
    return roomReport({ rooms: new Rooms(views, origin.logId), log }, question);
  });
