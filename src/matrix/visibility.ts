import { membershipOf, type RoomEvent } from './pdu.js';

const OPENNESS = ['joined', 'invited', 'shared', 'world_readable'] as const;
export type HistoryVisibility = (typeof OPENNESS)[number];

/** An absent or unknown value means `shared`. */
export function historyVisibilityOf(event: RoomEvent | undefined): HistoryVisibility {
  return OPENNESS.find((value) => value === event?.pdu.content.history_visibility) ?? 'shared';
}

/** What the state before an event says about one reader. */
export interface Standpoint {
  readonly visibility: HistoryVisibility;
  readonly membership: string | undefined;
}

function permits({ visibility, membership }: Standpoint, joinedLater: boolean): boolean {
  return (
    visibility === 'world_readable' ||
    membership === 'join' ||
    (visibility === 'shared' && joinedLater) ||
    (visibility === 'invited' && membership === 'invite')
  );
}

/** The specification's history visibility. An event that changes the standpoint is judged by both sides of it. */
export function maySee(userId: string, event: RoomEvent, before: Standpoint, joinedLater: boolean): boolean {
  if (permits(before, joinedLater)) return true;
  const { type, state_key } = event.pdu;
  if (type === 'm.room.history_visibility' && state_key === '') {
    return permits({ ...before, visibility: historyVisibilityOf(event) }, joinedLater);
  }
  if (type === 'm.room.member' && state_key === userId) {
    const membership = membershipOf(event);
    // Whoever was invited or knocking is told how that ended.
    const endsRequest = before.membership === 'invite' || before.membership === 'knock';
    return endsRequest || permits({ ...before, membership }, joinedLater);
  }
  return false;
}
