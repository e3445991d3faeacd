import { serverOf } from '../../matrix/identifiers.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { eachInSlices } from '../../support/slices.js';
import type { PresentRecord } from '../pdu-record.js';
import { memberChanges } from '../pdu-record.js';
import { prefetchForChanges } from '../prefetch.js';
import { defineView } from '../view.js';

/** The ID of each joined member's event. */
export const roomJoined = new Column<[roomId: string, origin: string, userId: string], string>('room_joined');

/** How many joined members each server has. A server with none has no cell. */
export const roomServers = new Column<[roomId: string, origin: string], number>('room_servers');

export interface MemberCounts {
  readonly joined: number;
  readonly invited: number;
  /** The servers with a joined member. */
  readonly servers: number;
}

export const memberCounts = new Column<[roomId: string], MemberCounts>('room_member_counts', {
  cacheBytes: 1024 * 1024,
});

export const NO_MEMBERS: MemberCounts = { joined: 0, invited: 0, servers: 0 };

async function foldMembers(record: PresentRecord, draft: Draft): Promise<void> {
  const { roomId } = record.body;
  const gainByServer = new Map<string, number>();
  let invitedGain = 0;
  await eachInSlices(memberChanges(record), ({ stateKey: userId, eventId, membership, previousMembership }) => {
    const origin = serverOf(userId);
    if (membership === 'join') draft.put(roomJoined, [roomId, origin, userId], eventId);
    else if (previousMembership === 'join') draft.delete(roomJoined, [roomId, origin, userId]);
    const gain = Number(membership === 'join') - Number(previousMembership === 'join');
    if (gain !== 0) gainByServer.set(origin, (gainByServer.get(origin) ?? 0) + gain);
    invitedGain += Number(membership === 'invite') - Number(previousMembership === 'invite');
  });

  const keys = [...gainByServer.keys()].map((origin) => [roomId, origin] as const);
  const [counts = NO_MEMBERS, members] = await Promise.all([
    draft.get(memberCounts, [roomId]),
    draft.getMany(roomServers, keys),
  ]);
  let { joined, servers } = counts;
  for (const [index, key] of keys.entries()) {
    const before = members[index] ?? 0;
    const after = before + (gainByServer.get(key[1]) ?? 0);
    if (after > 0) draft.put(roomServers, key, after);
    else draft.delete(roomServers, key);
    joined += after - before;
    servers += Number(after > 0) - Number(before > 0);
  }
  draft.put(memberCounts, [roomId], { joined, invited: counts.invited + invitedGain, servers });
}

export const roomJoinedView = defineView({
  name: 'room_joined',
  version: 1,
  columns: [roomJoined, roomServers, memberCounts],
  records: ['PduRecorded', 'PresentStateMended'],
  prefetch: prefetchForChanges((record, draft) => {
    const { roomId } = record.body;
    const [first] = memberChanges(record);
    return (
      first &&
      Promise.all([draft.get(memberCounts, [roomId]), draft.get(roomServers, [roomId, serverOf(first.stateKey)])])
    );
  }),
  fold: (record, draft) => (memberChanges(record).length > 0 ? foldMembers(record, draft) : undefined),
});
