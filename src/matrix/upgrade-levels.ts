import { asObject, type JsonObject, own } from './json.js';
import { creatorOf, NAMED_LEVELS, type PowerLevels, parseLevel, privilegedCreators } from './power-levels.js';
import type { RoomVersion } from './room-versions.js';

const ADMIN_LEVEL = 100;
/** The level of `m.room.tombstone` in a room with privileged creators. */
export const CREATORS_TOMBSTONE_LEVEL = 150;

/** Old room versions allow strings and floats as levels, and new ones do not. */
function asIntegers(table: JsonObject | undefined, version: RoomVersion): Record<string, number> {
  return Object.fromEntries(
    Object.entries(table ?? {}).flatMap(([key, value]) => {
      const level = parseLevel(value, version);
      return Number.isSafeInteger(level) ? [[key, level as number]] : [];
    }),
  );
}

function highestLevel(content: JsonObject): number {
  const tables = [content, asObject(content.users), asObject(content.events)];
  const levels = tables.flatMap((table) => Object.values(table ?? {})).filter((level) => typeof level === 'number');
  return Math.max(ADMIN_LEVEL, ...levels);
}

/** The old room's power levels for its successor, whose privileged `creators` must not appear in them. */
export function levelsForSuccessor(content: JsonObject, old: PowerLevels, creators: readonly string[]): JsonObject {
  const { version, create } = old;
  const table = (name: string): Record<string, number> => asIntegers(asObject(content[name]), version);
  const levels: JsonObject = { ...content, events: table('events'), users: table('users') };
  for (const name of NAMED_LEVELS) if (content[name] !== undefined) levels[name] = old.named(name);
  if (content.notifications !== undefined) levels.notifications = table('notifications');

  const users = table('users');
  if (create && creators.length === 0) {
    // Power that the old room gave without listing it has to be listed in a room with no privileged creators.
    for (const userId of privilegedCreators(create, version)) users[userId] = highestLevel(levels);
    const creator = creatorOf(create, version);
    if (creator && old.ofUser(creator) === ADMIN_LEVEL) users[creator] ??= ADMIN_LEVEL;
  }
  for (const userId of creators) delete users[userId];
  if (creators.length > 0 && !version.privilegedCreators) {
    // Whoever upgrades the new room becomes a creator of the next, with infinite power. So only a creator may.
    const events = table('events');
    const aboveAll = Math.max(old.named('users_default'), old.named('state_default'), ...Object.values(users)) + 1;
    const needed = Math.max(CREATORS_TOMBSTONE_LEVEL, events['m.room.tombstone'] ?? 0, aboveAll);
    levels.events = { ...events, 'm.room.tombstone': Math.min(needed, Number.MAX_SAFE_INTEGER) };
  }
  return { ...levels, users };
}

/** Levels under which the user can copy any state into the new room, even the bans of the powerful. */
export function withFullPower(content: JsonObject, userId: string, banned: readonly string[]): JsonObject {
  const users = asObject(content.users);
  const highest = highestLevel(content);
  const needsMore = banned.some((other) => (own(users, other) ?? content.users_default) === highest);
  return { ...content, users: { ...users, [userId]: Math.min(highest + Number(needsMore), Number.MAX_SAFE_INTEGER) } };
}

/** Levels that keep ordinary members from talking in, or inviting to, a room that has been replaced. */
export function closedLevels(content: JsonObject, old: PowerLevels): JsonObject {
  const closed = Math.max(50, old.named('users_default') + 1);
  return {
    ...content,
    events_default: Math.max(closed, old.named('events_default')),
    invite: Math.max(closed, old.named('invite')),
  };
}
