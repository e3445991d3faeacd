import { isUserId } from '../identifiers.js';
import { asObject, isObject, type Json, type JsonObject, own } from '../json.js';
import type { Pdu, RoomEvent } from '../pdu.js';
import { NAMED_LEVELS, type PowerLevels, parseLevel, privilegedCreators } from '../power-levels.js';
import type { RoomVersion } from '../room-versions.js';
import { allow, type Ruling, reject } from './ruling.js';

/** Rule 10 of room version 12. */
export function authorisePowerLevels(
  { content, sender, state_key }: Pdu,
  previous: RoomEvent | undefined,
  create: RoomEvent,
  levels: PowerLevels,
): Ruling {
  const { version } = levels;
  if (state_key === undefined && !version.literal) return reject('power_levels.form.state', 'Power levels are state');
  const malformed = checkForm(content, previous?.pdu.content, version);
  if (malformed) return malformed;
  // 10.4
  const creator = privilegedCreators(create, version).find((id) => own(asObject(content.users), id) !== undefined);
  if (creator) return reject('power_levels.creator', `${creator} created the room and cannot be given a level`);
  // 10.5
  if (!previous) return allow('power_levels.first');
  if (!version.literal) {
    if (state_key !== '') return allow('power_levels.unused');
    const unreadable = checkLevelsReadable(content, version);
    if (unreadable) return unreadable;
  }

  const before = previous.pdu.content;
  const power = levels.ofUser(sender);
  const above = (level: number | undefined): boolean => level !== undefined && level > power;
  // 10.6
  for (const [name, old, next] of alterations(before, content, version, NAMED_LEVELS)) {
    if (above(old) || above(next)) return reject('power_levels.named', `${name} is above your own level`);
  }
  // 10.7, 10.8
  for (const table of guardedTables(version)) {
    for (const [name, old, next] of alterations(asObject(before[table]), asObject(content[table]), version)) {
      if (above(old) || above(next)) return reject(`power_levels.${table}`, `${name} is above your own level`);
    }
  }
  for (const [userId, old, next] of alterations(asObject(before.users), asObject(content.users), version)) {
    // 10.9
    if (userId !== sender && old !== undefined && old >= power) {
      return reject('power_levels.demote', `The level of ${userId} is not below your own`);
    }
    // 10.10
    if (above(next)) return reject('power_levels.promote', 'You cannot give a level above your own');
  }
  return allow('power_levels');
}

const guardedTables = (version: RoomVersion): string[] =>
  version.guardNotificationLevels ? ['events', 'notifications'] : ['events'];

const isLevel = (value: Json | undefined, version: RoomVersion): boolean => parseLevel(value, version) !== undefined;

const isTable = (value: Json | undefined, version: RoomVersion): boolean =>
  value === undefined || (isObject(value) && Object.values(value).every((level) => isLevel(level, version)));

/** Rules 10.1 and 10.2. Before room version 10 the network applies them only where there are levels to compare with. */
export function checkLevelsReadable(content: JsonObject, version: RoomVersion): Ruling | undefined {
  const name = NAMED_LEVELS.find((level) => content[level] !== undefined && !isLevel(content[level], version));
  if (name) return reject('power_levels.form.named', `${name} must be an integer`);
  // Some languages write an empty table as an empty list.
  const isEmptyList = (value: Json | undefined): boolean =>
    !version.integerPowerLevels && Array.isArray(value) && value.length === 0;
  return guardedTables(version).every((table) => isTable(content[table], version) || isEmptyList(content[table]))
    ? undefined
    : reject('power_levels.form.tables', 'events and notifications must map to integers');
}

function checkForm(content: JsonObject, before: JsonObject | undefined, version: RoomVersion): Ruling | undefined {
  const unreadable = version.integerPowerLevels && checkLevelsReadable(content, version);
  if (unreadable) return unreadable;
  // 10.3. Even by the letter an entry may stay as it is, or one typo would freeze a room's levels.
  const isEntry = ([userId, level]: [string, Json | undefined]): boolean =>
    version.literal
      ? (isUserId(userId) && isLevel(level, version)) || own(asObject(before?.users), userId) === level
      : userId.startsWith('@') && userId.includes(':') && isLevel(level, version);
  const { users = {} } = content;
  return isObject(users) && Object.entries(users).every(isEntry)
    ? undefined
    : reject('power_levels.form.users', 'users must map user IDs to integers');
}

function* alterations(
  before: JsonObject | undefined,
  after: JsonObject | undefined,
  version: RoomVersion,
  keys: Iterable<string> = new Set([...Object.keys(before ?? {}), ...Object.keys(after ?? {})]),
): Generator<[key: string, old: number | undefined, next: number | undefined]> {
  for (const key of keys) {
    const old = parseLevel(own(before, key), version);
    const next = parseLevel(own(after, key), version);
    if (old !== next) yield [key, old, next];
  }
}
