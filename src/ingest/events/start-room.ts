import { hashedRoomIdOf } from '../../matrix/event-signing.js';
import type { JsonObject } from '../../matrix/json.js';
import { merged } from '../../matrix/merged.js';
import type { RoomVersion } from '../../matrix/room-versions.js';
import { randomLetters } from '../../support/random.js';
import type { Decision } from '../decision.js';
import { commit } from './commit.js';
import type { RoomDraft } from './room-draft.js';

/** For a room version whose IDs are not hashes. */
export const randomRoomId = (serverName: string): string => `!${randomLetters(18)}:${serverName}`;

/** A new room that holds its create event. `chosenId` comes from `randomRoomId`. */
export async function startRoom(
  decision: Decision,
  version: RoomVersion,
  sender: string,
  extra: JsonObject,
  chosenId?: string,
): Promise<RoomDraft> {
  const content = merged(extra, { room_version: version.id, creator: version.implicitCreator ? undefined : sender });
  const create = { type: 'm.room.create', sender, content };
  // Two equal create events in one millisecond would name the same room, so the later one moves on in time.
  for (let timestampMs = decision.nowMs; ; timestampMs++) {
    const first = {
      state_key: '',
      depth: 1,
      origin_server_ts: timestampMs,
      prev_events: [],
      auth_events: [],
      ...create,
    };
    const roomId = version.hashedRoomId
      ? hashedRoomIdOf(first, version)
      : (chosenId ?? randomRoomId(decision.serverName));
    const room = await decision.roomOrNew(roomId, version, version.hashedRoomId ? timestampMs : undefined);
    if (room.heads.length > 0 && chosenId) throw new Error(`The room ${roomId} exists already`);
    if (room.heads.length > 0) continue;
    await commit(room, { stateKey: '', timestampMs, ...create });
    return room;
  }
}
