import { asArray, isObject, type JsonObject } from '../../../matrix/json.js';
import { parseJson } from '../../../matrix/parse-json.js';
import type { Pdu } from '../../../matrix/pdu.js';
import { previewState, toClientEvent, toStrippedEvent } from '../../../projections/read/client-event.js';
import { inviteRuling } from '../../../projections/read/invite-permission.js';
import { ignoredUsers } from '../../../projections/views/account-data.js';
import type { Homeserver } from '../../context/homeserver.js';
import type { OwnRoom } from '../live/feed.js';

/** Whether the room is an invite from someone whom the user ignores, or whose invites they do not want. */
export async function isUnwanted({ rooms, views }: Homeserver, userId: string, { own }: OwnRoom): Promise<boolean> {
  const sender = own.membership === 'invite' ? (await rooms.event(own.eventId))?.pdu.sender : undefined;
  if (sender === undefined) return false;
  return (await ignoredUsers(views, userId)).has(sender) || (await inviteRuling(views, userId, sender)) !== 'allowed';
}

/** What a user who is invited or knocking sees of the room. */
export async function strippedStateOf({ rooms }: Homeserver, { roomId, own }: OwnRoom): Promise<JsonObject[]> {
  const member = await rooms.event(own.eventId);
  if (!member) return [];
  const { sender, state_key: userId } = member.pdu;
  let preview: { pdu: Pdu }[] = [];
  if (own.outOfBand) {
    preview = asArray(parseJson(own.strippedStateJson ?? '[]'))
      .filter(isObject)
      .filter(({ type, state_key }) => type !== 'm.room.member' || state_key !== userId)
      .map((event) => ({ pdu: event as Pdu }));
  } else {
    const room = await (await rooms.open(roomId))?.atPosition(own.position);
    if (room) preview = await previewState(room, sender === userId ? undefined : sender);
  }
  // The user's own event is whole, because clients show when they were invited.
  return [
    ...preview.map(toStrippedEvent),
    toClientEvent(member, { omitRoomId: true, unsigned: { age: Date.now() - member.pdu.origin_server_ts } }),
  ];
}
