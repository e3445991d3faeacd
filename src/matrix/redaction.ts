import { asObject, type JsonObject } from './json.js';
import type { UnsignedPdu } from './pdu.js';
import type { RoomVersion } from './room-versions.js';

const KEPT = [
  'auth_events',
  'content',
  'depth',
  'event_id',
  'hashes',
  'origin_server_ts',
  'prev_events',
  'room_id',
  'sender',
  'signatures',
  'state_key',
  'type',
];
const KEPT_BEFORE_V11 = [...KEPT, 'membership', 'origin', 'prev_state'];
const KEPT_LEVELS = ['ban', 'events', 'events_default', 'kick', 'redact', 'state_default', 'users', 'users_default'];

function pick(object: JsonObject, keys: readonly string[]): JsonObject {
  const picked: JsonObject = {};
  for (const key of keys) if (object[key] !== undefined) picked[key] = object[key];
  return picked;
}

function redactMember(content: JsonObject, version: RoomVersion): JsonObject {
  const keys = version.redactionKeepsAuthoriser ? ['membership', 'join_authorised_via_users_server'] : ['membership'];
  const kept = pick(content, keys);
  const invite = asObject(content.third_party_invite);
  if (version.updatedRedaction && invite) kept.third_party_invite = pick(invite, ['signed']);
  return kept;
}

export function redactContent({ type, content }: UnsignedPdu, version: RoomVersion): JsonObject {
  switch (type) {
    case 'm.room.member':
      return redactMember(content, version);
    case 'm.room.create':
      return version.updatedRedaction ? content : pick(content, ['creator']);
    case 'm.room.join_rules':
      return pick(content, version.restrictedJoins ? ['join_rule', 'allow'] : ['join_rule']);
    case 'm.room.power_levels':
      return pick(content, version.updatedRedaction ? [...KEPT_LEVELS, 'invite'] : KEPT_LEVELS);
    case 'm.room.history_visibility':
      return pick(content, ['history_visibility']);
    case 'm.room.aliases':
      return version.specialAliases ? pick(content, ['aliases']) : {};
    case 'm.room.redaction':
      return version.updatedRedaction ? pick(content, ['redacts']) : {};
    default:
      return {};
  }
}

const keptIn = (version: RoomVersion): string[] => (version.updatedRedaction ? KEPT : KEPT_BEFORE_V11);

/** Whether redaction keeps a top-level member. */
export const isKept = (key: string, version: RoomVersion): boolean => keptIn(version).includes(key);

export function redact<T extends UnsignedPdu>(pdu: T, version: RoomVersion): T {
  const redacted = pick(pdu, keptIn(version));
  redacted.content = redactContent(pdu, version);
  return redacted as T;
}
