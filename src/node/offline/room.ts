import { type RoomQuestion, roomReport } from '../../audit/room-report.js';
import { logUrlOf } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import { Rooms } from '../../projections/read/rooms.js';
import { withLog, withViews } from './open.js';

/** Answers in a data_dir where no node runs, once its views have caught up with the log. */
export const askStoppedRoom = (settings: Settings, question: RoomQuestion): Promise<string[]> =>
  withLog(logUrlOf(settings), (log) =>
    withViews(settings, log, undefined, async (views) => {
      views.catchUpTo((await log.tip()).position);
      await views.level();
      return roomReport({ rooms: new Rooms(views, views.options.origin.logId), log }, question);
    }),
  );
