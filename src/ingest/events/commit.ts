import { type PduRecorded, Verdict } from '../../log/generated/types.js';
import type { Fields } from '../../log/record.js';
import { authEventSlots } from '../../matrix/auth/auth-events.js';
import { authoriseOwn } from '../../matrix/auth/authorise.js';
import type { Ruling } from '../../matrix/auth/ruling.js';
import { forbidden, MatrixError } from '../../matrix/errors.js';
import { checkEventLimits, MAX_PREV_EVENTS } from '../../matrix/event-format.js';
import { hashAndSign, referenceText } from '../../matrix/event-signing.js';
import { EventText } from '../../matrix/event-text.js';
import type { JsonObject } from '../../matrix/json.js';
import { type EventReference, type RoomEvent, redactionTarget, type UnsignedPdu } from '../../matrix/pdu.js';
import type { RoomVersion } from '../../matrix/room-versions.js';
import { sha256 } from '../../matrix/signing.js';
import { stateSlot } from '../../matrix/state-slot.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import type { Root } from '../../statetree/node.js';
import { randomLetters } from '../../support/random.js';
import { signedByPolicy, signedEarlier } from './policy-signing.js';
import { resolveRoots, resolveWithHeads, statesAfterHeads } from './resolve.js';
import type { RoomDraft } from './room-draft.js';

/** The part of an event that its sender chooses. */
export interface EventRequest {
  readonly type: string;
  readonly sender: string;
  readonly content: JsonObject;
  readonly stateKey?: string | undefined;
  /** For a redaction. It is put where the room version wants it. */
  readonly redacts?: string | undefined;
  readonly timestampMs?: number | undefined;
  readonly transaction?: Fields<PduRecorded>['transaction'];
}

export interface Template {
  readonly pdu: UnsignedPdu;
  readonly stateBefore: Root;
  readonly authState: ReadonlyMap<string, StoredEvent>;
}

/** Every other event is authorised by the create event, the power levels and its sender's membership. */
const SPECIAL_AUTH = ['m.room.create', 'm.room.member'];

const referTo = (event: RoomEvent, version: RoomVersion): EventReference =>
  version.eventIds === 'named' ? [event.eventId, { sha256: sha256(referenceText(event.pdu, version)) }] : event.eventId;

/** The next event of the room, neither signed nor checked. */
export async function draftEvent(room: RoomDraft, request: EventRequest): Promise<Template> {
  const { version, term, records } = room;
  const { type, sender, stateKey, redacts } = request;
  const merged = room.heads.length <= MAX_PREV_EVENTS;
  const heads = merged ? room.heads : room.heads.toSorted((a, b) => b.depth - a.depth).slice(0, MAX_PREV_EVENTS);
  const state = merged ? room.present : room.present.at(await resolveRoots(room, await statesAfterHeads(room, heads)));
  const headIds = heads.map(({ eventId }) => eventId);
  const named = version.eventIds === 'named';

  const pdu: UnsignedPdu = {
    auth_events: [],
    content: redacts !== undefined && version.updatedRedaction ? { ...request.content, redacts } : request.content,
    depth: Math.min(Math.max(0, ...heads.map(({ depth }) => depth)) + 1, Number.MAX_SAFE_INTEGER),
    origin_server_ts: request.timestampMs ?? records.timeMs,
    prev_events: named ? (await room.rooms.events(headIds)).map((event) => referTo(event, version)) : headIds,
    room_id: version.hashedRoomId && type === 'm.room.create' && heads.length === 0 ? undefined : room.roomId,
    sender,
    type,
  };
  if (stateKey !== undefined) pdu.state_key = stateKey;
  if (redacts !== undefined && !version.updatedRedaction) pdu.redacts = redacts;
  if (named) pdu.event_id = `$${randomLetters(24)}:${term.signingKey.serverName}`;

  const { authStates } = term;
  const { senderAuth } = room;
  const isSameAuth = senderAuth?.root === state.root && senderAuth.sender === sender && !SPECIAL_AUTH.includes(type);
  const authState = isSameAuth
    ? senderAuth.state
    : (authStates.known(state, pdu) ?? (await authStates.load(state, pdu)));
  for (const slot of authEventSlots(pdu, version)) {
    const event = authState.get(slot);
    if (event) pdu.auth_events.push(referTo(event, version));
  }
  return { pdu, stateBefore: state.root, authState };
}

/** Signs a template and checks it as another server would, then asks the hooks. Throws if it may not be sent. */
export async function approve(
  room: RoomDraft,
  { pdu, authState }: Template,
): Promise<{ event: RoomEvent; ruling: Ruling; text: EventText }> {
  const { signingKey, gate } = room.term;
  const text = new EventText(pdu, room.version);
  const event = hashAndSign(pdu, room.version, signingKey, text);
  checkEventLimits(event.pdu, room.version);
  const ruling = authoriseOwn(event, authState, room.version);
  if (!ruling.allowed) {
    const malformed = /\.form\b|^power_levels\.creator|^create\.additional/.test(ruling.rule);
    throw malformed ? new MatrixError(400, 'M_BAD_JSON', ruling.reason) : forbidden(ruling.reason);
  }
  const asking = gate(event);
  if (asking) await asking;
  return { event, ruling, text };
}

/** The event that a local redaction takes effect on. Users may redact their own, and with enough power any. */
async function redactionEffect(room: RoomDraft, { pdu }: RoomEvent): Promise<StoredEvent | undefined> {
  const targetId = redactionTarget(pdu, room.version);
  if (targetId === undefined)
    throw new MatrixError(400, 'M_BAD_JSON', 'A redaction must name the event that it redacts');
  const target = await room.rooms.event(targetId);
  if (target && target.roomId !== room.roomId)
    throw new MatrixError(400, 'M_UNKNOWN', 'The event to redact is in another room');
  const levels = await room.present.powerLevels();
  if (target?.pdu.sender !== pdu.sender && levels.ofUser(pdu.sender) < levels.named('redact')) {
    throw forbidden("You do not have the power to redact other users' events");
  }
  if (target?.pdu.type === 'm.room.create') throw forbidden('The create event cannot be redacted');
  return target;
}

/** The one way in which a local event enters a room. */
export async function commit(room: RoomDraft, request: EventRequest): Promise<StoredEvent> {
  const template = await draftEvent(room, request);
  const earlier = room.records.policyRound.signed && (await signedEarlier(room, template.pdu, template.stateBefore));
  const { event, ruling, text } = earlier ?? (await approve(room, template));
  const { stateBefore } = earlier ?? template;
  const isRedaction = request.type === 'm.room.redaction';
  const redacts = isRedaction ? await redactionEffect(room, event) : undefined;
  const needsNoSignature = earlier || room.term.statesWithoutPolicy.get(room.present.root);
  const signed = needsNoSignature ? event : await signedByPolicy(room, { event, ruling, text, stateBefore });
  const wasOneHead = room.heads.length <= 1 && !earlier;
  const stored = await room.record(signed, {
    verdict: Verdict.ACCEPTED,
    ruling,
    text,
    stateBefore,
    resolvePresent: resolveWithHeads(room),
    redacts,
    awaits: isRedaction && !redacts ? { eventId: redactionTarget(event.pdu, room.version) } : undefined,
    transaction: request.transaction,
    distribute: true,
  });
  const { type, sender, stateKey } = request;
  if (stateKey !== undefined && wasOneHead && !isRedaction) {
    const slot = stateSlot(type, stateKey);
    const isAuth = type === 'm.room.power_levels' || SPECIAL_AUTH.includes(type);
    const state = isAuth ? new Map(template.authState).set(slot, stored) : template.authState;
    room.senderAuth = { root: room.present.root, sender, state };
  }
  return stored;
}
