import { badJson } from './errors.js';
import { isRoomId, isUserId } from './identifiers.js';
import { isObject, type Json, type JsonObject, own, setOwn } from './json.js';
import { parseJson } from './parse-json.js';
import { relationOf } from './relations.js';

const MAX_LIST_ENTRIES = 2000;
/** Each is tried against each event. */
const MAX_WILDCARDS = 100;

type Test = (value: string) => boolean;

function member<T extends Json>(
  from: JsonObject,
  name: string,
  what: string,
  fits: (value: Json) => boolean,
): T | undefined {
  const value = from[name] ?? undefined;
  if (value !== undefined && !fits(value)) throw badJson(`"${name}" in a filter must be ${what}`);
  return value as T | undefined;
}

const part = (from: JsonObject, name: string): JsonObject =>
  member<JsonObject>(from, name, 'an object', isObject) ?? {};

const flag = (from: JsonObject, name: string): boolean | undefined =>
  member<boolean>(from, name, 'true or false', (value) => typeof value === 'boolean');

const isString = (value: unknown): boolean => typeof value === 'string';

const list = (from: JsonObject, name: string, what = 'strings', fits = isString): string[] | undefined =>
  member<string[]>(
    from,
    name,
    `a list of up to ${MAX_LIST_ENTRIES} ${what}`,
    (value) => Array.isArray(value) && value.length <= MAX_LIST_ENTRIES && value.every(fits),
  );

function isAmong(values: readonly string[]): Test {
  const set = new Set(values);
  return (value) => set.has(value);
}

/** Only `*` is special. `pieces` is the pattern split at each one. */
function matchesPieces(pieces: readonly string[], text: string): boolean {
  const [first = '', last = ''] = [pieces[0], pieces.at(-1)];
  if (!text.startsWith(first)) return false;
  let at = first.length;
  for (let index = 1; index < pieces.length - 1; index++) {
    const piece = pieces[index] as string;
    const found = text.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return text.length - last.length >= at && text.endsWith(last);
}

function matchesAny(patterns: readonly string[]): Test {
  const exact = isAmong(patterns);
  const wild = patterns.filter((pattern) => pattern.includes('*')).map((pattern) => pattern.split(/\*+/));
  if (wild.length > MAX_WILDCARDS) throw badJson(`A list in a filter may have ${MAX_WILDCARDS} patterns with "*"`);
  return (value) => exact(value) || wild.some((pieces) => matchesPieces(pieces, value));
}

/** Undefined if everything passes. */
function sieve(only: string[] | undefined, except: string[] = [], testOf = isAmong): Test | undefined {
  if (!only && except.length === 0) return undefined;
  const [included, excluded] = [only && testOf(only), testOf(except)];
  return (value) => !excluded(value) && (included?.(value) ?? true);
}

const roomSieve = (json: JsonObject): Test | undefined =>
  sieve(list(json, 'rooms', 'room IDs', isRoomId), list(json, 'not_rooms', 'room IDs', isRoomId));

export interface Filterable {
  readonly type: string;
  readonly sender?: string | undefined;
  readonly content?: JsonObject | undefined;
}

/** The specification's `EventFilter` and `RoomEventFilter`. The constructor throws for one of the wrong form. */
export class EventFilter {
  readonly limit: number | undefined;
  readonly lazyLoadMembers: boolean;
  readonly includeRedundantMembers: boolean;
  readonly unreadThreadNotifications: boolean;
  readonly containsUrl: boolean | undefined;
  readonly #types: Test | undefined;
  readonly #senders: Test | undefined;
  readonly #rooms: Test | undefined;
  readonly #notRooms: readonly string[];
  readonly #relTypes: Test | undefined;

  constructor(json: JsonObject = {}) {
    const isCount = (value: Json): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
    this.limit = member<number>(json, 'limit', 'a whole number, 0 or more', isCount);
    this.lazyLoadMembers = flag(json, 'lazy_load_members') ?? false;
    this.includeRedundantMembers = flag(json, 'include_redundant_members') ?? false;
    this.unreadThreadNotifications =
      flag(json, 'unread_thread_notifications') ??
      flag(json, 'org.matrix.msc3773.unread_thread_notifications') ??
      false;
    this.containsUrl = flag(json, 'contains_url');
    this.#types = sieve(list(json, 'types'), list(json, 'not_types'), matchesAny);
    this.#senders = sieve(list(json, 'senders', 'user IDs', isUserId), list(json, 'not_senders', 'user IDs', isUserId));
    this.#rooms = roomSieve(json);
    this.#notRooms = list(json, 'not_rooms') ?? [];
    this.#relTypes = sieve(list(json, 'org.matrix.msc3874.rel_types'), list(json, 'org.matrix.msc3874.not_rel_types'));
  }

  /** From a query parameter. Without one, everything passes. */
  static parse(text: string | undefined): EventFilter {
    return new EventFilter(text === undefined ? {} : parseFilterJson(text));
  }

  /** Whether `allows` is true of every event. */
  get allowsAll(): boolean {
    return !this.#types && !this.#senders && !this.#relTypes && this.containsUrl === undefined;
  }

  allowsRoom(roomId: string): boolean {
    return this.#rooms?.(roomId) ?? true;
  }

  /** Whether the filter names the room as unwanted, and does not merely leave it out. */
  excludesRoom(roomId: string): boolean {
    return this.#notRooms.includes(roomId);
  }

  /** The part of `allows` that needs no content. */
  allowsHeader(type: string, sender?: string): boolean {
    return (this.#types?.(type) ?? true) && (sender === undefined || (this.#senders?.(sender) ?? true));
  }

  /** Takes a PDU or a client event. It does not look at the room. */
  allows({ type, sender, content }: Filterable): boolean {
    const urlFits = this.containsUrl === undefined || this.containsUrl === (content?.url !== undefined);
    const relationFits = this.#relTypes?.(relationOf(content ?? {})?.relType ?? '') ?? true;
    return urlFits && relationFits && this.allowsHeader(type, sender);
  }
}

export function parseFilterJson(text: string): JsonObject {
  const json = parseJson(text);
  if (!isObject(json)) throw badJson('A filter must be a JSON object');
  return json;
}

const pathOf = (field: string): string[] =>
  (field.match(/(?:\\.|[^.])+/gs) ?? []).map((name) => name.replace(/\\([.\\])/g, '$1'));

function copyPath(from: JsonObject, to: JsonObject, [name = '', ...rest]: readonly string[]): void {
  const value = own(from, name);
  const copied = own(to, name);
  if (value === undefined || value === copied) return;
  if (rest.length === 0) setOwn(to, name, value);
  else if (isObject(value))
    copyPath(value, isObject(copied) ? copied : (setOwn<Json | undefined>(to, name, {}) as JsonObject), rest);
}

/** The specification's `Filter`, which /sync takes. The constructor throws for one of the wrong form. */
export class SyncFilter {
  readonly presence: EventFilter;
  readonly accountData: EventFilter;
  readonly timeline: EventFilter;
  readonly state: EventFilter;
  readonly ephemeral: EventFilter;
  readonly roomAccountData: EventFilter;
  readonly includeLeave: boolean;
  readonly federationFormat: boolean;
  readonly #rooms: Test | undefined;
  readonly #fields: string[][] | undefined;

  constructor(json: JsonObject = {}) {
    const room = part(json, 'room');
    this.presence = new EventFilter(part(json, 'presence'));
    this.accountData = new EventFilter(part(json, 'account_data'));
    this.timeline = new EventFilter(part(room, 'timeline'));
    this.state = new EventFilter(part(room, 'state'));
    this.ephemeral = new EventFilter(part(room, 'ephemeral'));
    this.roomAccountData = new EventFilter(part(room, 'account_data'));
    this.includeLeave = flag(room, 'include_leave') ?? false;
    const isFormat = (value: Json): boolean => value === 'client' || value === 'federation';
    this.federationFormat = member(json, 'event_format', '"client" or "federation"', isFormat) === 'federation';
    this.#rooms = roomSieve(room);
    this.#fields = list(json, 'event_fields')?.map(pathOf);
  }

  allowsRoom(roomId: string): boolean {
    return this.#rooms?.(roomId) ?? true;
  }

  /** Whether events are given otherwise than in the usual form. */
  get reshapesEvents(): boolean {
    return this.federationFormat || Boolean(this.#fields?.length);
  }

  /** The events with only the members that `event_fields` asks for. */
  trim(events: JsonObject[]): JsonObject[] {
    const fields = this.#fields;
    if (!fields?.length) return events;
    return events.map((event) => {
      const trimmed: JsonObject = {};
      for (const path of fields) copyPath(event, trimmed, path);
      return trimmed;
    });
  }
}
