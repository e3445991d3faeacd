import { canonicalJson } from '../../matrix/canonical-json.js';
import { badJson, forbidden, MatrixError } from '../../matrix/errors.js';
import { asString } from '../../matrix/json.js';
import { ANNOTATION, relationOf, THREAD } from '../../matrix/relations.js';
import { annotationLabel, childrenBySender } from '../../projections/views/relations.js';
import type { Decision } from '../decision.js';
import { commit, type EventRequest } from './commit.js';
import type { RoomDraft } from './room-draft.js';

export interface RoomEventRequest extends EventRequest {
  readonly roomId: string;
}

export async function residentRoom(decision: Decision, roomId: string, sender: string): Promise<RoomDraft> {
  const room = await decision.room(roomId);
  if (!room?.isResident) throw forbidden(`${sender} is not in the room`);
  return room;
}

/** Commits a state event, unless it would only repeat the present one. Returns the ID of either. */
export async function commitState(room: RoomDraft, request: EventRequest): Promise<string> {
  const { type, stateKey, sender, content } = request;
  const present = await room.present.get(type, stateKey);
  const same = present?.pdu.sender === sender && canonicalJson(present.pdu.content) === canonicalJson(content);
  if (
    same &&
    ((stateKey === sender && type === 'm.room.member') || (await room.present.membership(sender)) === 'join')
  ) {
    return present.eventId;
  }
  return (await commit(room, request)).eventId;
}

async function refuseSecondAnnotation(
  decision: Decision,
  { roomId, sender, type }: RoomEventRequest,
  parentId: string,
  key: string | undefined,
): Promise<void> {
  const cell = [roomId, parentId, sender, annotationLabel(type, key)] as const;
  await decision.lock(`annotation ${cell.join(' ')}`);
  if (await decision.views.get(childrenBySender, cell)) {
    throw new MatrixError(400, 'M_DUPLICATE_ANNOTATION', 'You have sent this annotation already');
  }
}

/** An event of a user's own making, with the checks that the client API adds to the room's rules. Returns its ID. */
export async function appendEvent(decision: Decision, given: RoomEventRequest): Promise<string> {
  const { roomId, sender, type, stateKey, content } = given;
  if (type === 'm.room.create') throw badJson('A room has only the create event that it began with');
  const request =
    type === 'm.room.redaction' ? { ...given, redacts: given.redacts ?? asString(content.redacts) } : given;
  const relation = relationOf(content);
  if (relation?.relType === ANNOTATION)
    await refuseSecondAnnotation(decision, request, relation.parentId, relation.key);
  const room = await residentRoom(decision, roomId, sender);
  const parent = relation && (await room.rooms.event(relation.parentId));
  if (parent && parent.roomId !== roomId) {
    throw new MatrixError(400, 'M_UNKNOWN', 'An event cannot relate to one in another room');
  }
  if (parent && relation.relType === THREAD && relationOf(parent.pdu.content)) {
    throw new MatrixError(400, 'M_UNKNOWN', 'A thread cannot start from an event that relates to another');
  }
  return stateKey === undefined ? (await commit(room, request)).eventId : commitState(room, request);
}
