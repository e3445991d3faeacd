import { serverOf } from '../../matrix/identifiers.js';
import { asString } from '../../matrix/json.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import type { PresentRecord } from '../pdu-record.js';
import { memberChanges, pduOf } from '../pdu-record.js';
import { prefetchForChanges } from '../prefetch.js';
import { defineView } from '../view.js';

export interface Membership {
  readonly membership: string;
  /** Empty if state resolution removed the member event, which counts as `leave`. */
  readonly eventId: string;
  /** Of the record that made this the present membership. */
  readonly position: number;
  /** Where the latest stay as a joined member began and, unless it lasts, ended. 0 if there was none. */
  readonly joinedAt: number;
  readonly leftAt: number;
  /** This server is not in the room, and has only this event. */
  readonly outOfBand?: true | undefined;
  /** For an invite or knock that is out of band: the JSON array of stripped state that came with it. */
  readonly strippedStateJson?: string | undefined;
  readonly forgotten?: true | undefined;
}

/** The rooms of each local user. */
export const memberships = new Column<[userId: string, roomId: string], Membership>('memberships', {
  cacheBytes: 2 * 1024 * 1024,
});

export interface MembershipChange {
  readonly userId: string;
  readonly membership: string;
  readonly eventId: string;
}

/** What a record does to local users' memberships, in band or out of it. */
export function localMembershipChanges(record: PresentRecord, serverName: string): MembershipChange[] {
  if (record.type === 'PduRecorded' && record.body.outOfBand) {
    const { state_key: userId = '', content } = pduOf(record);
    return [{ userId, membership: asString(content.membership) ?? 'leave', eventId: record.body.eventId }];
  }
  const changes = memberChanges(record);
  if (changes.length === 0) return [];
  return changes
    .filter(({ stateKey }) => serverOf(stateKey) === serverName)
    .map(({ stateKey, membership, eventId }) => ({ userId: stateKey, membership: membership || 'leave', eventId }));
}

export function nextMembership(
  before: Membership | undefined,
  record: PresentRecord,
  change: MembershipChange,
): Membership {
  const { position } = record;
  const body = record.type === 'PduRecorded' ? record.body : undefined;
  const { membership, eventId } = change;
  const [wasJoined, isJoined] = [before?.membership === 'join', membership === 'join'];
  return {
    membership,
    eventId,
    position,
    joinedAt: isJoined && !wasJoined ? position : (before?.joinedAt ?? 0),
    leftAt: isJoined ? 0 : wasJoined ? position : (before?.leftAt ?? 0),
    outOfBand: body?.outOfBand || undefined,
    strippedStateJson: body?.strippedStateJson || undefined,
    forgotten: membership === 'leave' || membership === 'ban' ? before?.forgotten : undefined,
  };
}

export const afterForgetting = (before: Membership): Membership =>
  before.membership === 'leave' || before.membership === 'ban' ? { ...before, forgotten: true } : before;

async function apply(record: PresentRecord, change: MembershipChange, draft: Draft): Promise<void> {
  const key = [change.userId, record.body.roomId] as const;
  draft.put(memberships, key, nextMembership(await draft.get(memberships, key), record, change));
}

async function forget(userId: string, roomId: string, draft: Draft): Promise<void> {
  const before = await draft.get(memberships, [userId, roomId]);
  if (before) draft.put(memberships, [userId, roomId], afterForgetting(before));
}

export const membershipsView = defineView({
  name: 'memberships',
  version: 1,
  columns: [memberships],
  records: ['PduRecorded', 'PresentStateMended', 'RoomForgotten'],
  prefetch: prefetchForChanges((record, draft) => {
    const [first] = memberChanges(record);
    return first && draft.get(memberships, [first.stateKey, record.body.roomId]);
  }),
  fold(record, draft, { serverName }) {
    if (record.type === 'RoomForgotten') return forget(record.body.userId, record.body.roomId, draft);
    const changes = localMembershipChanges(record, serverName);
    if (changes.length === 0) return undefined;
    return Promise.all(changes.map((change) => apply(record, change, draft))).then(() => {});
  },
});
