import { asArray, isObject, type JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { previewState, toClientEvent } from '../../room/client-event.js';
import type { Homeserver } from '../../runtime/homeserver.js';
import type { OwnRoom } from '../live/feed.js';

/** The create event keeps its time, so that a client can tell how old the room is. */
const stripped = ({ type, state_key, sender, content, origin_server_ts }: JsonObject): JsonObject => ({
  type,
  state_key,
  sender,
  content,
  origin_server_ts: type === 'm.room.create' ? origin_server_ts : undefined,
});

/** What a user who is invited or knocking sees of the room. Undefined for an invite from someone they ignore. */
export async function strippedStateOf(
  { rooms }: Homeserver,
  { roomId, own }: OwnRoom,
  ignored: ReadonlySet<string>,
): Promise<JsonObject[] | undefined> {
  const member = await rooms.event(own.eventId);
  if (!member || ignored.has(member.pdu.sender)) return undefined;
  const { sender, state_key: userId } = member.pdu;
  let preview: JsonObject[] = [];
  if (own.outOfBand) {
    preview = asArray(parseJson(own.strippedStateJson ?? '[]'))
      .filter(isObject)
      .filter(({ type, state_key }) => type !== 'm.room.member' || state_key !== userId);
  } else {
    const room = await (await rooms.open(roomId))?.atPosition(own.position);
    if (room) preview = (await previewState(room, sender === userId ? undefined : sender)).map(({ pdu }) => pdu);
  }
  // The user's own event is whole, because clients show when they were invited.
  return [...preview.map(stripped), toClientEvent(member, { omitRoomId: true })];
}
