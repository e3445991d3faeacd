import { crc32 } from 'node:zlib';
import { type StateChange, Verdict } from '../../log/generated/types.js';
import type { LogRecord } from '../../log/record.js';
import { localpartOf, serverOf } from '../../matrix/identifiers.js';
import { asString, type JsonObject } from '../../matrix/json.js';
import { indexTerms } from '../../matrix/search-terms.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { inSlices } from '../../support/slices.js';
import type { PresentRecord } from '../pdu-record.js';
import { memberChanges, type PduRecord, pduOf } from '../pdu-record.js';
import { defineView } from '../view.js';

/**
 * Candidates for a search, which checks each against the present. The source of a term is empty for a part of the user
 * ID, the user ID for a local profile, and the event ID for a remote user's member event. The terms of another server's
 * name are kept once, with that name in the place of a user's. Whole terms are only in the cells, because RocksDB's
 * manifest remembers some keys after they have been erased.
 */
export const directoryTerms = new Column<[shelf: string, userId: string, source: string], readonly string[]>(
  'directory_terms',
  { cacheBytes: 0 },
);

/** Three that are kept as they are, and two more that are hashed with them. */
const FIRST_CHARACTERS = /^(.{3})(.{2})?/su;

/** Where a term is kept. The shelf of any start of a term is a start of the term's shelf. */
export function shelfOf(term: string): string {
  const [, plain = term, more = ''] = FIRST_CHARACTERS.exec(term) ?? [];
  return more ? plain + (crc32(plain + more) % 36).toString(36) : plain;
}

/** The terms of each source, to remove them by. A source with none has no cell. */
const sources = new Column<[source: string], { userId: string; terms: readonly string[] }>('directory_sources');

/** The member event of each room that a remote user is in. */
export const remoteJoins = new Column<[origin: string, userId: string, roomId: string], string>(
  'directory_remote_joins',
);

const MAX_NAME_LENGTH = 256;
const MAX_TERMS = 64;

export const nameTerms = (name: string): string[] =>
  [...new Set(indexTerms(name.slice(0, MAX_NAME_LENGTH)))].slice(0, MAX_TERMS);

function shelve(draft: Draft, terms: readonly string[], userId: string, source: string): void {
  const shelves = new Map<string, string[]>();
  for (const term of terms) {
    const shelf = shelfOf(term);
    if (!shelves.get(shelf)?.push(term)) shelves.set(shelf, [term]);
  }
  for (const [shelf, held] of shelves) draft.put(directoryTerms, [shelf, userId, source], held);
}

const indexId = (draft: Draft, id: string, searched = id): void => shelve(draft, nameTerms(searched), id, '');

async function forget(draft: Draft, source: string): Promise<void> {
  const before = await draft.get(sources, [source]);
  if (!before) return;
  for (const term of before.terms) draft.delete(directoryTerms, [shelfOf(term), before.userId, source]);
  draft.delete(sources, [source]);
}

function indexName(draft: Draft, source: string, userId: string, fields: JsonObject): void {
  const terms = nameTerms(asString(fields.displayname) ?? '');
  if (terms.length > 0) draft.put(sources, [source], { userId, terms });
  shelve(draft, terms, userId, source);
}

async function foldRemoteMember(draft: Draft, roomId: string, change: StateChange): Promise<void> {
  const { stateKey: userId, eventId, membership, previousMembership } = change;
  const key = [serverOf(userId), userId, roomId] as const;
  const replaced = previousMembership === 'join' ? await draft.get(remoteJoins, key) : undefined;
  if (replaced) await forget(draft, replaced);
  if (membership === 'join') draft.put(remoteJoins, key, eventId);
  else if (replaced) draft.delete(remoteJoins, key);
}

/** Users are indexed when their event is recorded: the record that makes it present may not hold it, and may bring thousands. */
async function foldEvent(record: PduRecord, draft: Draft, serverName: string): Promise<void> {
  const { roomId, eventId, verdict, redacts, supersedes } = record.body;
  if (redacts) await forget(draft, redacts.eventId);
  const { type, state_key: member, content } = pduOf(record);
  if (type === 'm.room.member' && member !== undefined && serverOf(member) !== serverName) {
    if (supersedes > 0) await forget(draft, eventId);
    const isPresent = supersedes > 0 && (await draft.get(remoteJoins, [serverOf(member), member, roomId])) === eventId;
    const mayBePresent = isPresent || (verdict !== Verdict.BACKFILLED && verdict !== Verdict.REJECTED);
    if (verdict !== Verdict.REJECTED && content.membership === 'join') indexId(draft, member, localpartOf(member));
    if (mayBePresent && content.membership === 'join') indexName(draft, eventId, member, content);
  }
  await foldMembers(record, draft, serverName);
}

async function foldMembers(record: PresentRecord, draft: Draft, serverName: string): Promise<void> {
  const { roomId } = record.body;
  const remote = memberChanges(record).filter(({ stateKey }) => serverOf(stateKey) !== serverName);
  if (remote.length === 0) return;
  await inSlices(remote, async (slice) => {
    const joins = slice.filter(({ membership }) => membership === 'join');
    for (const origin of new Set(joins.map(({ stateKey }) => serverOf(stateKey)))) indexId(draft, origin);
    await Promise.all(slice.map((change) => foldRemoteMember(draft, roomId, change)));
  });
}

async function foldProfile(record: LogRecord<'ProfileSet' | 'AccountDeactivated'>, draft: Draft): Promise<void> {
  const { userId } = record.body;
  if (record.type === 'AccountDeactivated' && !record.body.erase) return;
  await forget(draft, userId);
  if (record.type === 'ProfileSet') indexName(draft, userId, userId, JSON.parse(record.erasable ?? '{}'));
}

export const userDirectoryView = defineView({
  name: 'user_directory',
  version: 4,
  columns: [directoryTerms, sources, remoteJoins],
  records: ['AccountCreated', 'ProfileSet', 'AccountDeactivated', 'PduRecorded', 'PresentStateMended'],
  fold(record, draft, { serverName }) {
    if (record.type === 'AccountCreated') return indexId(draft, record.body.userId);
    if (record.type === 'PresentStateMended') return foldMembers(record, draft, serverName);
    if (record.type !== 'PduRecorded') return foldProfile(record, draft);
    const matters = record.body.redacts || memberChanges(record).length > 0 || pduOf(record).type === 'm.room.member';
    return matters ? foldEvent(record, draft, serverName) : undefined;
  },
});
