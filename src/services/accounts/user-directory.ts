import { isUserId } from '../../matrix/identifiers.js';
import { asString, type JsonObject } from '../../matrix/json.js';
import { queryTerms } from '../../matrix/search-terms.js';
import { type Account, accounts } from '../../projections/views/accounts.js';
import { profiles } from '../../projections/views/profiles.js';
import { roomServers } from '../../projections/views/room-joined.js';
import { directoryTerms, nameTerms, remoteJoins, shelfOf } from '../../projections/views/user-directory.js';
import type { Homeserver } from '../context/homeserver.js';
import { joinsOf, roomsOf } from './rooms-of.js';
import { noticeSender } from './user-ids.js';

const MAX_QUERY_LENGTH = 256;
const MAX_SCANNED_TERMS = 4;
const MAX_INDEX_CELLS = 2000;
const MAX_ORIGINS = 50;
const CHECKED_AT_ONCE = 25;
const MAX_NAMES_PER_USER = 50;

interface Entry {
  readonly user_id: string;
  readonly display_name: string | null;
  readonly avatar_url: string | null;
}

interface Found {
  readonly id: string;
  readonly isWhole: boolean;
}

/**
 * One user's search. It finds those who share a room with them, those in a room that anyone may join or read, and with
 * `search_all_users` every person of this server.
 */
class Search {
  readonly #terms: readonly string[];
  readonly #isOpen = new Map<string, Promise<boolean>>();

  constructor(
    readonly server: Homeserver,
    readonly searcher: string,
    readonly ownRooms: ReadonlySet<string>,
    readonly query: string,
  ) {
    this.#terms = queryTerms(query);
  }

  async run(limit: number): Promise<{ results: Entry[]; limited: boolean }> {
    const { userIds, cutShort } = await this.#candidates();
    const results: Entry[] = [];
    for (let at = 0; at < userIds.length && results.length <= limit; at += CHECKED_AT_ONCE) {
      const entries = await Promise.all(userIds.slice(at, at + CHECKED_AT_ONCE).map((userId) => this.#entry(userId)));
      results.push(...entries.filter((entry) => entry !== undefined));
    }
    return { results: results.slice(0, limit), limited: cutShort || results.length > limit };
  }

  /** Those with the query's rarest term: whole words before longer ones, and local users before remote ones. */
  async #candidates(): Promise<{ userIds: string[]; cutShort: boolean }> {
    const terms = this.#terms.toSorted((a, b) => b.length - a.length).slice(0, MAX_SCANNED_TERMS);
    const scans = await Promise.all(terms.map((start) => this.#withTerm(start)));
    scans.sort((a, b) => Number(a.cutShort) - Number(b.cutShort) || a.found.length - b.found.length);
    const [{ found, cutShort } = { found: [], cutShort: false }] = scans;
    const rankOf = ({ id, isWhole }: Found): number => (isWhole ? 0 : 2) + (this.server.isLocal(id) ? 0 : 1);
    const ranked = found.sort((a, b) => rankOf(a) - rankOf(b)).map(({ id }) => id);
    const exact = isUserId(this.query) ? [this.query] : [];
    return { userIds: [...new Set([...exact, ...ranked])], cutShort };
  }

  /** Those with a term that starts so, in their own names or in their server's. */
  async #withTerm(start: string): Promise<{ found: Found[]; cutShort: boolean }> {
    const { views } = this.server;
    const cells = await views.scan(directoryTerms, { startsWith: shelfOf(start), limit: MAX_INDEX_CELLS });
    const matches = cells
      .filter(({ value }) => value.some((term) => term.startsWith(start)))
      .map(({ key: [, id], value }) => ({ id, isWhole: value.includes(start) }));
    const found = matches.filter(({ id }) => id.startsWith('@'));
    const origins = matches.filter(({ id }) => !id.startsWith('@'));
    for (const { id, isWhole } of origins.slice(0, MAX_ORIGINS)) {
      const joins = await views.scan(remoteJoins, { prefix: [id], limit: MAX_INDEX_CELLS - found.length });
      for (const { key } of joins) found.push({ id: key[1], isWhole });
    }
    const cutShort = Math.max(cells.length, found.length) === MAX_INDEX_CELLS || origins.length > MAX_ORIGINS;
    return { found, cutShort };
  }

  async #entry(userId: string): Promise<Entry | undefined> {
    const { server } = this;
    if (!server.isLocal(userId)) {
      // A remote user is known only by member events, so only those that the searcher could see are used.
      const events = await server.rooms.events(await this.#visibleJoins(userId, MAX_NAMES_PER_USER));
      const latestFirst = events.sort((a, b) => b.position - a.position);
      return latestFirst.map(({ pdu }) => this.#matching(userId, pdu.content)).find((entry) => entry);
    }
    const [account, profile] = await Promise.all([
      server.views.get(accounts, [userId]),
      server.views.get(profiles, [userId]),
    ]);
    if (!account || account.deactivated) return undefined;
    const entry = this.#matching(userId, profile?.fields ?? {});
    if (!entry || isListedForAll(server, userId, account)) return entry;
    return (await this.#visibleJoins(userId, 1)).length > 0 ? entry : undefined;
  }

  #matching(userId: string, fields: JsonObject): Entry | undefined {
    const name = asString(fields.displayname);
    const terms = [...nameTerms(userId), ...nameTerms(name ?? '')];
    if (!this.#terms.every((start) => terms.some((term) => term.startsWith(start)))) return undefined;
    return { user_id: userId, display_name: name ?? null, avatar_url: asString(fields.avatar_url) ?? null };
  }

  async #visibleJoins(userId: string, enough: number): Promise<string[]> {
    const joins = await joinsOf(this.server, userId);
    const isShared = (roomId: string): boolean => userId !== this.searcher && this.ownRooms.has(roomId);
    const eventIds = joins.filter(({ roomId }) => isShared(roomId)).map(({ eventId }) => eventId);
    for (const { roomId, eventId } of joins) {
      if (eventIds.length >= enough) break;
      if (!this.#isOpen.has(roomId)) this.#isOpen.set(roomId, isOpenToAll(this.server, roomId));
      if (!isShared(roomId) && (await this.#isOpen.get(roomId))) eventIds.push(eventId);
    }
    return eventIds.slice(0, enough);
  }
}

/** A bridge's users stand for someone's private contacts, so they are found through rooms only. */
const isListedForAll = (server: Homeserver, userId: string, account: Account): boolean =>
  server.settings.user_directory.search_all_users &&
  !(account.guest || account.locked || account.appServiceId || account.userType === 'support') &&
  userId !== noticeSender(server);

async function isOpenToAll(server: Homeserver, roomId: string): Promise<boolean> {
  // The state of a room that this server has left is stale.
  const room = (await server.views.get(roomServers, [roomId, server.serverName])) && (await server.rooms.open(roomId));
  if (!room) return false;
  const [rules, history] = await Promise.all([room.get('m.room.join_rules'), room.get('m.room.history_visibility')]);
  return rules?.pdu.content.join_rule === 'public' || history?.pdu.content.history_visibility === 'world_readable';
}

export async function searchUsers(server: Homeserver, searcher: string, query: string, limit: number): Promise<object> {
  const ownRooms = new Set(await roomsOf(server, searcher, ['join']));
  return new Search(server, searcher, ownRooms, query.trim().slice(0, MAX_QUERY_LENGTH)).run(limit);
}
