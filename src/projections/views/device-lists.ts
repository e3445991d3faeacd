import type { StateChange } from '../../log/generated/types.js';
import type { LogRecord } from '../../log/record.js';
import { serverOf } from '../../matrix/identifiers.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { eachInSlices } from '../../support/slices.js';
import { ChunkedList, EMPTY_LIST, type ListTail } from '../chunked-list.js';
import type { PresentRecord } from '../pdu-record.js';
import { changesPresent, memberChanges } from '../pdu-record.js';
import { defineView } from '../view.js';

/** A user's keys changed, or with a room, the user joined or left it. */
export type DeviceListEntry =
  | readonly [position: number, userId: string]
  | readonly [position: number, userId: string, roomId: string, joined: boolean]
  | readonly [position: number, signer: string, roomId: '', signed: string];

export const JOURNAL = 'all';

export const deviceListTail = new Column<[list: string], ListTail<DeviceListEntry>>('device_list_tail');
export const deviceListJournal = new ChunkedList<DeviceListEntry>(new Column('device_list_journal'));

/** The rooms that each user, local or not, is joined to, and since which position. */
export const joinedRooms = new Column<[userId: string, roomId: string], number>('joined_rooms', { cacheBytes: 0 });

const KEY_RECORDS = [
  'DeviceSet',
  'DeviceRemoved',
  'DeviceKeysSet',
  'CrossSigningKeysSet',
  'RemoteKeysChanged',
] as const;
const keyRecords = new Set<string>(KEY_RECORDS);

export const changesKeys = (record: LogRecord): record is LogRecord<(typeof KEY_RECORDS)[number]> =>
  keyRecords.has(record.type);

/** The changes that make a user a joined member, or end that. */
export function arrivalsAndDepartures(record: PresentRecord): readonly StateChange[] {
  const changes = memberChanges(record);
  if (changes.length === 0) return changes;
  return changes.filter((change) => (change.membership === 'join') !== (change.previousMembership === 'join'));
}

/** The local users whom a record makes joined members. */
export const localArrivals = (record: PresentRecord, serverName: string): string[] =>
  arrivalsAndDepartures(record)
    .filter(({ membership, stateKey }) => membership === 'join' && serverOf(stateKey) === serverName)
    .map(({ stateKey }) => stateKey);

async function append(draft: Draft, entries: readonly DeviceListEntry[]): Promise<void> {
  let tail: ListTail<DeviceListEntry> = (await draft.get(deviceListTail, [JOURNAL])) ?? EMPTY_LIST;
  await eachInSlices(entries, (entry) => {
    tail = deviceListJournal.append(draft, JOURNAL, tail, entry);
  });
  draft.put(deviceListTail, [JOURNAL], tail);
}

export const deviceListsView = defineView({
  name: 'device_lists',
  version: 2,
  columns: [deviceListTail, deviceListJournal.column, joinedRooms],
  records: [...KEY_RECORDS, 'MasterKeySigned', 'PduRecorded', 'PresentStateMended'],
  fold(record, draft) {
    const { position } = record;
    if (record.type === 'MasterKeySigned')
      return append(draft, [[position, record.body.userId, '', record.body.targetUserId]]);
    if (!changesPresent(record)) return append(draft, [[position, record.body.userId]]);
    const changes = arrivalsAndDepartures(record);
    if (changes.length === 0) return undefined;
    const { roomId } = record.body;
    const entries: DeviceListEntry[] = [];
    // Those who were there before a join are no news: clients ask for their keys when they first list the members.
    const isFillingIn = record.type === 'PresentStateMended' && record.body.belated;
    const noting = eachInSlices(changes, ({ stateKey, membership }) => {
      if (membership === 'join') draft.put(joinedRooms, [stateKey, roomId], position);
      else draft.delete(joinedRooms, [stateKey, roomId]);
      if (!isFillingIn || membership !== 'join') entries.push([position, stateKey, roomId, membership === 'join']);
    });
    return noting ? noting.then(() => append(draft, entries)) : append(draft, entries);
  },
});
