import { badJson, MatrixError } from './errors.js';
import type { JsonObject } from './json.js';
import { ROOM_VERSIONS, type RoomVersion } from './room-versions.js';
import { CREATORS_TOMBSTONE_LEVEL } from './upgrade-levels.js';

export interface InitialState {
  readonly type: string;
  readonly state_key?: string;
  readonly content: JsonObject;
}

/** The body of `createRoom`. */
export interface RoomOptions {
  readonly room_version?: string;
  readonly preset?: 'private_chat' | 'public_chat' | 'trusted_private_chat';
  readonly visibility?: 'public' | 'private';
  readonly room_alias_name?: string;
  readonly name?: string;
  readonly topic?: string;
  readonly invite?: readonly string[];
  readonly is_direct?: boolean;
  readonly creation_content?: JsonObject;
  readonly initial_state?: readonly InitialState[];
  readonly power_level_content_override?: JsonObject;
}

export interface RoomPlan {
  /** For the create event. */
  readonly creation: JsonObject;
  /** What follows the creator's join, in order. */
  readonly state: readonly InitialState[];
}

export function supportedVersion(id: string): RoomVersion {
  const version = ROOM_VERSIONS.get(id);
  if (!version)
    throw new MatrixError(400, 'M_UNSUPPORTED_ROOM_VERSION', 'This server does not support that room version');
  return version;
}

function defaultLevels(version: RoomVersion, admins: readonly string[], isPublic: boolean): JsonObject {
  return {
    users: version.privilegedCreators ? {} : Object.fromEntries(admins.map((userId) => [userId, 100])),
    users_default: 0,
    events: {
      'm.room.name': 50,
      'm.room.avatar': 50,
      'm.room.canonical_alias': 50,
      'm.room.power_levels': 100,
      'm.room.history_visibility': 100,
      'm.room.encryption': 100,
      'm.room.server_acl': 100,
      // Or any stranger could ring everybody.
      ...(isPublic && { 'm.call.invite': 50 }),
      // Whoever upgrades a room becomes its creator, so where that means infinite power an admin must not.
      'm.room.tombstone': version.privilegedCreators ? CREATORS_TOMBSTONE_LEVEL : 100,
    },
    events_default: 0,
    state_default: 50,
    ban: 50,
    kick: 50,
    redact: 50,
    invite: isPublic ? 50 : 0,
  };
}

function withCreators(creation: JsonObject, peers: readonly string[]): JsonObject {
  const { additional_creators: named = [] } = creation;
  // A value of the wrong form is left for the authorisation rules to refuse.
  if (peers.length === 0 || !Array.isArray(named)) return creation;
  return { ...creation, additional_creators: [...new Set([...named, ...peers])] };
}

const topicContent = (topic: string): JsonObject => ({
  topic,
  'm.topic': { 'm.text': [{ body: topic, mimetype: 'text/plain' }] },
});

/** The events that `createRoom` asks for. A later source of one state event takes the place of an earlier one. */
export function planRoom(options: RoomOptions, version: RoomVersion, creator: string, alias?: string): RoomPlan {
  const { name, topic, initial_state: initial = [], creation_content: creation = {} } = options;
  const preset = options.preset ?? (options.visibility === 'public' ? 'public_chat' : 'private_chat');
  const isPublic = preset === 'public_chat';
  const peers = preset === 'trusted_private_chat' ? (options.invite ?? []) : [];
  if (initial.some(({ type }) => type === 'm.room.create' || type === 'm.room.member')) {
    throw badJson('"initial_state" cannot hold create or member events');
  }
  const given = (type: string): InitialState | undefined =>
    initial.findLast((event) => event.type === type && !event.state_key);

  const levels = given('m.room.power_levels')?.content ?? defaultLevels(version, [creator, ...peers], isPublic);
  const presets = [
    ...(alias ? [{ type: 'm.room.canonical_alias', content: { alias } }] : []),
    { type: 'm.room.join_rules', content: { join_rule: isPublic ? 'public' : 'invite' } },
    { type: 'm.room.history_visibility', content: { history_visibility: 'shared' } },
    // Without the event, guests are forbidden.
    ...(isPublic ? [] : [{ type: 'm.room.guest_access', content: { guest_access: 'can_join' } }]),
  ];
  const first = { type: 'm.room.power_levels', content: { ...levels, ...options.power_level_content_override } };
  const last = [
    ...(name === undefined ? [] : [{ type: 'm.room.name', content: { name } }]),
    ...(topic === undefined ? [] : [{ type: 'm.room.topic', content: topicContent(topic) }]),
  ];
  const placed = new Set([first, ...last].map(({ type }) => type));
  return {
    creation: version.privilegedCreators ? withCreators(creation, peers) : creation,
    state: [
      first,
      ...presets.filter(({ type }) => !given(type)),
      ...initial.filter(({ type, state_key }) => state_key || !placed.has(type)),
      ...last,
    ],
  };
}
