import { canonicalJson } from '../../matrix/canonical-json.js';
import { MAX_PREV_EVENTS } from '../../matrix/event-format.js';
import type { RoomEvent, UnsignedPdu } from '../../matrix/pdu.js';
import { isRecommendedBy, type PolicyServer, policyServerOf } from '../../matrix/policy-server.js';
import { listedServersOf } from '../../projections/read/partial-state.js';
import type { Room } from '../../projections/read/room.js';
import { roomServers } from '../../projections/views/room-joined.js';
import type { Root } from '../../statetree/node.js';
import type { Reader } from '../../store/reader.js';
import { type Approved, SignatureWanted } from '../policy-round.js';
import type { RoomDraft } from './room-draft.js';

/** The policy server that a room uses, if any. */
export async function activePolicyServer(views: Reader, room: Room): Promise<PolicyServer | undefined> {
  const policy = policyServerOf(await room.get('m.room.policy'));
  if (!policy || (await views.get(roomServers, [room.roomId, policy.via]))) return policy;
  return (await listedServersOf(views, room.roomId)).includes(policy.via) ? policy : undefined;
}

const substanceOf = ({ room_id, type, sender, state_key, redacts, content, auth_events }: UnsignedPdu): string =>
  canonicalJson({ room_id, type, sender, state_key, redacts, content, auth_events });

/**
 * The event that was signed before this run of the decision, if it can stand for the one that has just been drafted.
 * The room may have moved on meanwhile, and then it becomes a fork. A state event needs the state to be the same.
 */
export async function signedEarlier(room: RoomDraft, pdu: UnsignedPdu, root: Root): Promise<Approved | undefined> {
  const { signed } = room.records.policyRound;
  if (!signed || substanceOf(signed.event.pdu) !== substanceOf(pdu)) return undefined;
  if (pdu.state_key !== undefined && signed.stateBefore !== root) return undefined;
  // Two equal messages that were drafted in one millisecond have one ID.
  return (await room.rooms.event(signed.event.eventId)) ? undefined : signed;
}

/** The event with the signature of the room's policy server, if it has one. It throws that server's refusal. */
export async function signedByPolicy(room: RoomDraft, approved: Approved): Promise<RoomEvent> {
  const { term, present, version, records } = room;
  const { event } = approved;
  if (!(await present.get('m.room.policy'))) term.statesWithoutPolicy.set(present.root, true);
  const policy = term.statesWithoutPolicy.has(present.root)
    ? undefined
    : await activePolicyServer(term.overlay, present);
  if (!policy || !term.askPolicy || isRecommendedBy(policy, event.pdu, version)) return event;
  const question = { policy, event, version };
  // What is decided but not committed cannot be kept while the decision starts over, so then the room waits.
  const mayStartOver = records.policyRound.mayStartOver && records.isUntouched && room.heads.length <= MAX_PREV_EVENTS;
  if (mayStartOver) throw new SignatureWanted(question, approved);
  return term.askPolicy(question);
}
