import { stringifyJson } from '../../matrix/canonical-json.js';
import { asString, type JsonObject } from '../../matrix/json.js';
import { type RoomEvent, redactionTarget } from '../../matrix/pdu.js';
import { roomVersion } from '../../matrix/room-versions.js';
import type { StoredEvent } from '../stored-event.js';
import type { Room } from './room.js';

export interface Extras {
  /** Is added to. */
  readonly unsigned?: JsonObject;
  /** The events that this one replaces or was redacted by, by ID. */
  readonly related?: ReadonlyMap<string, StoredEvent> | undefined;
  readonly omitRoomId?: boolean | undefined;
}

function addRelated(
  { replacesState, redactedBy }: StoredEvent,
  { unsigned = {}, related, omitRoomId }: Extras,
): JsonObject {
  if (replacesState) {
    const previous = related?.get(replacesState)?.pdu;
    unsigned.replaces_state = replacesState;
    unsigned.prev_content = previous?.content;
    unsigned.prev_sender = previous?.sender;
  }
  const redaction = redactedBy && related?.get(redactedBy);
  if (redaction) {
    const age = Date.now() - redaction.pdu.origin_server_ts;
    unsigned.redacted_by = redactedBy;
    unsigned.redacted_because = toClientEvent(redaction, { omitRoomId, unsigned: { age } });
  }
  return unsigned;
}

/** The members that are the same for every reader. */
function commonPart(event: StoredEvent): JsonObject {
  const { pdu } = event;
  // Clients look for a redaction's target in either of the places that room versions have used.
  const redacts = pdu.type === 'm.room.redaction' ? redactionTarget(pdu, roomVersion(event.roomVersion)) : undefined;
  const shown: JsonObject = {
    type: pdu.type,
    sender: pdu.sender,
    content: redacts === undefined ? pdu.content : { ...pdu.content, redacts },
    event_id: event.eventId,
    origin_server_ts: pdu.origin_server_ts,
  };
  // Added only when set, since serialising takes as long over an undefined member as over a short one.
  if (pdu.state_key !== undefined) shown.state_key = pdu.state_key;
  if (redacts !== undefined) shown.redacts = redacts;
  return shown;
}

export function toClientEvent(event: StoredEvent, extras: Extras = {}): JsonObject {
  const shown = commonPart(event);
  shown.unsigned = addRelated(event, extras);
  if (!extras.omitRoomId) shown.room_id = event.roomId;
  return shown;
}

// Sync gives an event to each device of each member. A redaction replaces the stored event, and with it this text.
const openTexts = new WeakMap<StoredEvent, string>();

/** The JSON of `toClientEvent`. */
export function toClientJson(event: StoredEvent, extras: Extras): string {
  let text = openTexts.get(event);
  if (text === undefined) {
    text = stringifyJson(commonPart(event)).slice(0, -1);
    openTexts.set(event, text);
  }
  if (!extras.omitRoomId) text += `,"room_id":${JSON.stringify(event.roomId)}`;
  return `${text},"unsigned":${unsignedJson(addRelated(event, extras))}}`;
}

/** Nearly always an age and perhaps a membership, for which the native serialiser is slow to start. */
function unsignedJson(unsigned: JsonObject): string {
  for (const key in unsigned)
    if (key !== 'age' && (key !== 'membership' || unsigned[key] !== 'join')) return stringifyJson(unsigned);
  if (typeof unsigned.age !== 'number') return stringifyJson(unsigned);
  return unsigned.membership ? `{"age":${unsigned.age},"membership":"join"}` : `{"age":${unsigned.age}}`;
}

export function toStrippedEvent({ pdu }: Pick<RoomEvent, 'pdu'>): JsonObject {
  // From room version 12 on the room ID is the create event's hash, so that event is given whole.
  if (pdu.type === 'm.room.create' && pdu.room_id === undefined) return pdu;
  return { type: pdu.type, state_key: asString(pdu.state_key), sender: pdu.sender, content: pdu.content };
}

const PREVIEW_TYPES = ['create', 'name', 'avatar', 'topic', 'join_rules', 'canonical_alias', 'encryption'];

/** The state that someone invited or knocking is shown. */
export async function previewState(room: Room, inviter?: string): Promise<StoredEvent[]> {
  const events = await Promise.all([
    ...PREVIEW_TYPES.map((type) => room.get(`m.room.${type}`)),
    inviter === undefined ? undefined : room.get('m.room.member', inviter),
  ]);
  return events.filter((event) => event !== undefined);
}
