import { Verdict } from '../../log/generated/types.js';
import { authorise } from '../../matrix/auth/authorise.js';
import { stringifyJson } from '../../matrix/canonical-json.js';
import { forbidden, notFound } from '../../matrix/errors.js';
import { hashAndSign } from '../../matrix/event-signing.js';
import { serverOf } from '../../matrix/identifiers.js';
import type { JsonObject } from '../../matrix/json.js';
import { membershipOf } from '../../matrix/pdu.js';
import { roomVersion } from '../../matrix/room-versions.js';
import { CREATE_SLOT } from '../../matrix/state-slot.js';
import { restrictedJoinAuthoriser } from '../../projections/read/restricted-join.js';
import { memberships } from '../../projections/views/memberships.js';
import { defineCommand } from '../command.js';
import { type CarriedEvent, carry, unpack } from '../events/carried-event.js';
import { approve, draftEvent } from '../events/commit.js';
import { givenState, unplacedPrevIds } from '../events/given-state.js';
import { lockInbound } from '../events/inbound.js';
import { judgePdu, ruleByState } from '../events/judge.js';
import { resolveWithHeads } from '../events/resolve.js';
import { beginPartialJoin, mayMend, ownStateBefore, recordCheck } from '../mending/join-records.js';

const type = 'm.room.member';

interface MemberEvent {
  readonly roomId: string;
  readonly version: string;
  readonly event: CarriedEvent;
}

/** The JSON of the member event that a remote user may sign. Nothing is recorded. */
export const draftRemoteMembership = defineCommand(
  'remote.template',
  async (decision, { roomId, userId, membership }: { roomId: string; userId: string; membership: string }) => {
    const room = await decision.room(roomId);
    if (!room?.isResident) throw notFound('This server is not in the room');
    const content: JsonObject = { membership };
    const authoriser =
      membership === 'join' &&
      (await restrictedJoinAuthoriser(decision.views, room.present, userId, decision.serverName));
    if (authoriser) content.join_authorised_via_users_server = authoriser;
    const { pdu, authState } = await draftEvent(room, { type, sender: userId, stateKey: userId, content });
    const ruling = authorise(hashAndSign(pdu, room.version, decision.term.signingKey), authState, room.version);
    if (!ruling.allowed) throw forbidden(ruling.reason);
    return stringifyJson({ ...pdu, event_id: undefined, origin: decision.serverName });
  },
);

/** A signed invite for the invitee's server to sign too. Nothing is recorded. */
export const draftRemoteInvite = defineCommand(
  'remote.invite',
  async (decision, input: { roomId: string; sender: string; userId: string; content: JsonObject }) => {
    const { sender, userId, content } = input;
    const room = await decision.room(input.roomId);
    if (!room?.isResident) throw forbidden(`${sender} is not in the room`);
    const create = await room.present.get('m.room.create');
    if (create?.pdu.content['m.federate'] === false) throw forbidden('The room does not federate');
    const { event } = await approve(room, await draftEvent(room, { type, sender, stateKey: userId, content }));
    return carry(event);
  },
);

interface Join extends MemberEvent {
  readonly stateIds: readonly string[];
  /** Set if the state leaves members out: the other servers in the room, beginning with the one that took the join. */
  readonly servers?: readonly string[] | undefined;
  /** Otherwise: the server that gave the state, and how many of its events failed the checks. */
  readonly check?: { readonly server: string; readonly missing: number } | undefined;
}

/** Starts a room's present from a local user's join and the state before it, whose events are recorded already. */
export const activateJoin = defineCommand('remote.join', async (decision, input: Join): Promise<null> => {
  const version = roomVersion(input.version);
  const event = unpack(input.event, input.roomId, version);
  await lockInbound(decision, input.roomId);
  const room = await decision.roomOrNew(input.roomId, version);
  const known = await room.rooms.event(event.eventId);
  if (known?.verdict === Verdict.ACCEPTED) return null;
  // A user who comes back before the members have arrived goes on with the state that is being completed.
  const ownState = input.servers && (await ownStateBefore(room, event));
  const wasPartial = room.isPartial;
  if (!ownState) room.moveTip({ isPartial: input.servers !== undefined });
  const stateBefore = ownState ?? (await givenState(room, input.stateIds));
  const create = await room.present.at(stateBefore).inSlot(CREATE_SLOT);
  const earlierCreate = await room.present.inSlot(CREATE_SLOT);
  if (!create || (create.pdu.content.room_version ?? '1') !== version.id) {
    throw forbidden(`The room's state has no create event of version ${version.id}`);
  }
  if (earlierCreate && earlierCreate.eventId !== create.eventId) throw forbidden('The room has another create event');
  const judgement = await judgePdu(room, event, { givenState: stateBefore });
  if (!('verdict' in judgement)) throw forbidden('The auth events of the join could not be verified');
  if (!judgement.ruling.allowed) throw forbidden(judgement.ruling.reason);

  await room.record(event, {
    verdict: Verdict.ACCEPTED,
    ruling: judgement.ruling,
    stateBefore,
    stateGiven: true,
    supersedes: known,
    missingPrev: await unplacedPrevIds(room, event),
    // The heads from an earlier stay are stale, unless another node has joined the room meanwhile.
    headRemoved: room.isResident ? undefined : room.heads.map(({ eventId }) => eventId),
    resolvePresent: resolveWithHeads(room),
  });
  const { eventId } = event;
  if (input.servers && !ownState) beginPartialJoin(room, eventId, input.servers);
  else if (!input.servers && (input.check || wasPartial) && mayMend(decision.term)) {
    const unrecorded = input.stateIds.length - (await room.rooms.tree.entries(stateBefore)).length;
    const missing = (input.check?.missing ?? 0) + Math.max(unrecorded, 0);
    recordCheck(room, { eventId, server: input.check?.server ?? '', missing, completes: wasPartial });
  }
  return null;
});

interface OutOfBand extends MemberEvent {
  readonly strippedStateJson?: string | undefined;
  /** Nothing is recorded unless this is still the user's member event. */
  readonly replaces?: string | undefined;
}

/** Sets a local user's membership by an event that cannot be given a place in its room. */
export const recordOutOfBand = defineCommand(
  'remote.out_of_band',
  async (decision, input: OutOfBand): Promise<null> => {
    const { roomId, strippedStateJson, replaces } = input;
    const version = roomVersion(input.version);
    const event = unpack(input.event, roomId, version);
    await lockInbound(decision, roomId);
    const own = await decision.views.get(memberships, [event.pdu.state_key ?? '', roomId]);
    const room = await decision.roomOrNew(roomId, version);
    if (room.version !== version) throw forbidden('The room is known here with another version');
    if ((await room.rooms.event(event.eventId)) || (replaces !== undefined && own?.eventId !== replaces)) return null;
    const present = room.isResident ? await room.present.membership(event.pdu.state_key ?? '') : undefined;
    if (present === 'join') throw forbidden(`${event.pdu.state_key} is already in the room`);
    if (membershipOf(event) === 'invite' && serverOf(event.pdu.sender) !== decision.serverName) {
      // The invite's place is unknown, but a room that this server is in can still say who may invite.
      const ruling = room.isResident ? await ruleByState(room, event, room.present.root) : undefined;
      if (ruling?.allowed === false) throw forbidden(ruling.reason);
      await decision.term.gate(event);
    }
    await room.record(event, { verdict: Verdict.OUTLIER, outOfBand: true, strippedStateJson });
    return null;
  },
);

/** Throws if a hook refuses a local user's member event, before another server sees it. Nothing is recorded. */
export const askHooks = defineCommand('remote.ask_hooks', async (decision, input: MemberEvent): Promise<null> => {
  await decision.term.gate(unpack(input.event, input.roomId, roomVersion(input.version)));
  return null;
});
