import { asArray, isObject, type JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { previewState, toClientEvent, toStrippedEvent } from '../../room/client-event.js';
import type { Homeserver } from '../../runtime/homeserver.js';
import type { OwnRoom } from '../live/feed.js';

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
      .filter(({ type, state_key }) => type !== 'm.room.member' || state_key !== userId)
      .map(({ type, state_key, sender, content }) => ({ type, state_key, sender, content }));
  } else {
    const room = await (await rooms.open(roomId))?.atPosition(own.position);
    if (room) preview = (await previewState(room, sender === userId ? undefined : sender)).map(toStrippedEvent);
  }
  // The user's own event is whole, because clients show when they were invited.
  return [...preview, toClientEvent(member, { omitRoomId: true })];
}
