import { asArray, asObject, asString, ExactNumber, type Json, type JsonObject, own } from './json.js';
import type { RoomEvent } from './pdu.js';
import type { RoomVersion } from './room-versions.js';

const DEFAULT_LEVELS = {
  users_default: 0,
  events_default: 0,
  state_default: 50,
  ban: 50,
  redact: 50,
  kick: 50,
  invite: 0,
};
export type NamedLevel = keyof typeof DEFAULT_LEVELS;
export const NAMED_LEVELS = Object.keys(DEFAULT_LEVELS) as NamedLevel[];

/** A power level in any form that the room version allows, or undefined. */
export function parseLevel(value: Json | undefined, version: RoomVersion): number | undefined {
  if (typeof value === 'number') return Math.trunc(value);
  if (version.integerPowerLevels) return undefined;
  if (value instanceof ExactNumber) return Math.trunc(value.valueOf());
  if (version.literal) return typeof value === 'string' && /^\s*[+-]?\d+\s*$/.test(value) ? Number(value) : undefined;
  if (typeof value === 'boolean') return Number(value);
  return typeof value === 'string' ? parsePythonInteger(value) : undefined;
}

const DIGIT = /\p{Nd}/u;
const MAX_PYTHON_DIGITS = 4300;
const digitValues = new Map<string, number>();

/** Unicode lays out each script's digits from 0 to 9, and some scripts back to back. */
function digitOf(character: string): number {
  const known = digitValues.get(character);
  if (known !== undefined) return known;
  const point = character.codePointAt(0) ?? 0;
  let zero = point;
  while (DIGIT.test(String.fromCodePoint(zero - 1))) zero--;
  digitValues.set(character, (point - zero) % 10);
  return (point - zero) % 10;
}

/** Old rooms hold whatever Python's `int` takes: the digits of any script, in groups that underscores divide. */
function parsePythonInteger(text: string): number | undefined {
  const [, sign, groups] = /^\p{White_Space}*([+-]?)(\p{Nd}+(?:_\p{Nd}+)*)\p{White_Space}*$/u.exec(text) ?? [];
  const digits = [...(groups?.replaceAll('_', '') ?? '')];
  if (digits.length === 0 || digits.length > MAX_PYTHON_DIGITS) return undefined;
  // Only a creator's power is infinite.
  return (sign === '-' ? -1 : 1) * Math.min(Number(digits.map(digitOf).join('')), Number.MAX_VALUE);
}

export function creatorOf(create: RoomEvent, version: RoomVersion): string | undefined {
  return version.implicitCreator ? create.pdu.sender : asString(create.pdu.content.creator);
}

/** The users whose power is infinite. There are none before room version 12. */
export function privilegedCreators(create: RoomEvent, version: RoomVersion): string[] {
  if (!version.privilegedCreators) return [];
  const additional = asArray(create.pdu.content.additional_creators);
  return [create.pdu.sender, ...additional.filter((userId) => typeof userId === 'string')];
}

export class PowerLevels {
  readonly #content: JsonObject | undefined;

  constructor(
    readonly version: RoomVersion,
    readonly create: RoomEvent | undefined,
    powerLevels: RoomEvent | undefined,
  ) {
    this.#content = powerLevels?.pdu.content;
  }

  ofUser(userId: string): number {
    const { create, version } = this;
    if (create && privilegedCreators(create, version).includes(userId)) return Number.POSITIVE_INFINITY;
    if (!this.#content) return create && creatorOf(create, version) === userId ? 100 : 0;
    return this.#entry('users', userId) ?? this.named('users_default');
  }

  named(name: NamedLevel): number {
    return parseLevel(this.#content?.[name], this.version) ?? DEFAULT_LEVELS[name];
  }

  toSend(type: string, isState: boolean): number {
    return this.#entry('events', type) ?? this.named(isState ? 'state_default' : 'events_default');
  }

  toNotify(kind: string): number {
    return this.#entry('notifications', kind) ?? 50;
  }

  #entry(table: string, key: string): number | undefined {
    return parseLevel(own(asObject(this.#content?.[table]), key), this.version);
  }
}
