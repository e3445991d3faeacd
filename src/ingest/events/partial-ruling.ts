import { authSlots } from '../../matrix/auth/auth-events.js';
import { authorise } from '../../matrix/auth/authorise.js';
import type { Ruling } from '../../matrix/auth/ruling.js';
import { authEventIds, type RoomEvent } from '../../matrix/pdu.js';
import { memberSlot } from '../../matrix/state-slot.js';
import type { Root } from '../../statetree/node.js';
import { resolveRoots } from './resolve.js';
import type { RoomDraft } from './room-draft.js';

/**
 * Until a room's members have arrived, the memberships that an event cites stand in for those that the state lacks. One
 * that the state contradicts is resolved with it, as other servers do, since the state may rest on such a stand-in too.
 */
export async function ruleByPartialState(
  room: Pick<RoomDraft, 'rooms' | 'version' | 'present'>,
  event: RoomEvent,
  root: Root,
): Promise<Ruling> {
  const { rooms, version, present } = room;
  let [filled, claimed] = [root, root];
  for (const { eventId, pdu } of await rooms.events(authEventIds(event.pdu))) {
    if (pdu.type !== 'm.room.member' || pdu.state_key === undefined) continue;
    const slot = memberSlot(pdu.state_key);
    if ((await rooms.tree.get(root, slot)) === undefined) filled = await rooms.set(filled, slot, eventId);
    claimed = await rooms.set(claimed, slot, eventId);
  }
  const state = present.at(await resolveRoots(room, [filled, claimed]));
  return authorise(event, await state.inSlots(authSlots(event.pdu, version)), version);
}
