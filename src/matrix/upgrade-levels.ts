import { asObject, type JsonObject } from './json.js';
import { creatorOf, NAMED_LEVELS, type PowerLevels, parseLevel, privilegedCreators } from './power-levels.js';
import type { RoomVersion } from './room-versions.js';

const ADMIN_LEVEL = 100;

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
  return { ...levels, users };
}

/** Levels under which the user can copy any state into the new room. */
export const withFullPower = (content: JsonObject, userId: string): JsonObject => ({
  ...content,
  users: { ...asObject(content.users), [userId]: highestLevel(content) },
});

/** Levels that keep ordinary members from talking in, or inviting to, a room that has been replaced. */
export function closedLevels(content: JsonObject, old: PowerLevels): JsonObject {
  const closed = Math.max(50, old.named('users_default') + 1);
  return {
    ...content,
    events_default: Math.max(closed, old.named('events_default')),
    invite: Math.max(closed, old.named('invite')),
  };
}
