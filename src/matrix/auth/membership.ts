import { compareCodePoints } from '../canonical-json.js';
import { serverOf } from '../identifiers.js';
import { asArray, asObject, asString, type Json, type JsonObject } from '../json.js';
import { membershipOf, type Pdu, prevEventIds, type RoomEvent } from '../pdu.js';
import { creatorOf, type PowerLevels } from '../power-levels.js';
import type { RoomVersion } from '../room-versions.js';
import { signaturesBy, signedText, verifySignature } from '../signing.js';
import { JOIN_RULES_SLOT, memberSlot, stateSlot } from '../state-slot.js';
import { type AuthState, allow, type Ruling, reject } from './ruling.js';

interface Change {
  readonly pdu: Pdu;
  readonly target: string;
  readonly state: AuthState;
  readonly levels: PowerLevels;
  readonly senderIs: string | undefined;
  readonly targetIs: string | undefined;
}

export const isRestrictedRule = (rule: unknown, version: RoomVersion): boolean =>
  (version.restrictedJoins && rule === 'restricted') || (version.knockRestricted && rule === 'knock_restricted');

/** Rule 5 of room version 12. */
export function authoriseMembership(pdu: Pdu, state: AuthState, create: RoomEvent, levels: PowerLevels): Ruling {
  const { state_key: target, content } = pdu;
  // 5.1
  if (target === undefined || content.membership === undefined) {
    return reject('member.form', 'A member event needs a state key and a membership');
  }
  const { version } = levels;
  if (!version.literal && !target.includes(':')) return reject('member.form', 'The state key must be a user ID');
  // 5.2. Whether the signature is valid is checked on receipt, where keys can be fetched.
  const needsAuthoriser = version.restrictedJoins && (version.literal || content.membership === 'join');
  if (needsAuthoriser && content.join_authorised_via_users_server !== undefined) {
    const server = serverOf(asString(content.join_authorised_via_users_server) ?? '');
    if (Object.keys(signaturesBy(pdu, server)).length === 0) {
      return reject('member.authoriser_signature', "The authorising user's server has not signed the event");
    }
  }
  const senderIs = membershipOf(state.get(memberSlot(pdu.sender)));
  const change = { pdu, target, state, levels, senderIs, targetIs: membershipOf(state.get(memberSlot(target))) };
  if (content.membership === 'join') return join(change, create);
  if (content.membership === 'invite') return invite(change);
  if (content.membership === 'leave') return leave(change);
  if (content.membership === 'ban') return ban(change);
  if (content.membership === 'knock' && version.knocking) return knock(change);
  // 5.8
  return reject('member.unknown', 'The membership is unknown');
}

function joinRule(state: AuthState, { literal }: RoomVersion): unknown {
  const rule = state.get(JOIN_RULES_SLOT)?.pdu.content.join_rule;
  return rule === undefined || (rule === null && literal) ? 'invite' : rule;
}

const notJoined = (rule: string, { sender }: Pdu): Ruling => reject(rule, `${sender} is not in the room`);

function outranks({ pdu, target, levels }: Change, action: 'kick' | 'ban'): boolean {
  const power = levels.ofUser(pdu.sender);
  return power >= levels.named(action) && levels.ofUser(target) < power;
}

function join({ pdu, target, state, levels, targetIs }: Change, create: RoomEvent): Ruling {
  const { version } = levels;
  const previous = prevEventIds(pdu);
  // 5.3.1
  if (previous.length === 1 && previous[0] === create.eventId && target === creatorOf(create, version)) {
    return allow('join.creator');
  }
  // 5.3.2
  if (pdu.sender !== target) return reject('join.sender', 'You cannot join on behalf of another user');
  // 5.3.3
  if (targetIs === 'ban') return reject('join.banned', 'You are banned from this room');
  const rule = joinRule(state, version);
  const expected = targetIs === 'invite' || targetIs === 'join';
  // 5.3.4
  if ((rule === 'invite' || (version.knocking && rule === 'knock')) && expected) return allow('join.invited');
  // 5.3.5
  if (isRestrictedRule(rule, version)) {
    if (expected) return allow('join.invited');
    const authoriser = asString(pdu.content.join_authorised_via_users_server);
    const mayInvite =
      authoriser !== undefined &&
      membershipOf(state.get(memberSlot(authoriser))) === 'join' &&
      levels.ofUser(authoriser) >= levels.named('invite');
    return mayInvite ? allow('join.restricted') : reject('join.restricted', 'No member has authorised this join');
  }
  // 5.3.6, 5.3.7
  return rule === 'public' ? allow('join.public') : reject('join.rule', 'You are not invited to this room');
}

function invite(change: Change): Ruling {
  const { pdu, target, levels, senderIs, targetIs } = change;
  // 5.4.1
  if (pdu.content.third_party_invite !== undefined) return thirdPartyInvite(change);
  // 5.4.2
  if (senderIs !== 'join') return notJoined('invite.sender', pdu);
  // 5.4.3
  if (targetIs === 'join') return reject('invite.target', `${target} is already in the room`);
  if (targetIs === 'ban') return reject('invite.target', `${target} is banned from the room`);
  // 5.4.4, 5.4.5
  return levels.ofUser(pdu.sender) >= levels.named('invite')
    ? allow('invite.power')
    : reject('invite.power', 'You do not have the power to invite');
}

function thirdPartyInvite({ pdu, target, state, levels, targetIs }: Change): Ruling {
  if (targetIs === 'ban') return reject('invite.third_party.banned', `${target} is banned from the room`);
  const signed = asObject(asObject(pdu.content.third_party_invite)?.signed);
  const token = asString(signed?.token);
  if (!signed || token === undefined || signed.mxid === undefined) {
    return reject('invite.third_party.form', 'The invite needs a signed mxid and token');
  }
  if (signed.mxid !== target) return reject('invite.third_party.mxid', 'The invite was signed for another user');
  const pending = state.get(stateSlot('m.room.third_party_invite', token))?.pdu;
  if (!pending) return reject('invite.third_party.token', 'No third-party invite has this token');
  if (pending.sender !== pdu.sender) return reject('invite.third_party.sender', 'Another user made this invite');
  return isSignedByAny(signed, [pending.content, ...asArray(pending.content.public_keys)], levels.version)
    ? allow('invite.third_party.signature')
    : reject('invite.third_party.signature', 'No key of the third-party invite signed this');
}

// Every pair of key and signature costs a check, so a hostile event must not bring thousands.
const MAX_THIRD_PARTY_CHECKS = 256;

/** The network tries every key, but only with the first signature. */
function isSignedByAny(signed: JsonObject, holders: unknown[], { literal }: RoomVersion): boolean {
  const text = signedText(signed);
  const keys = holders.flatMap((holder) => asString(asObject(holder)?.public_key) ?? []);
  const entriesOf = (value: Json | undefined): [string, Json | undefined][] => {
    const entries = Object.entries(asObject(value) ?? {});
    return literal ? entries : entries.sort(([a], [b]) => compareCodePoints(a, b));
  };
  const signatures = entriesOf(signed.signatures)
    .flatMap(([, byKey]) => entriesOf(byKey).filter(([keyId]) => literal || keyId.startsWith('ed25519:')))
    .flatMap(([, signature]) => asString(signature) ?? []);
  const tried = literal ? Math.sqrt(MAX_THIRD_PARTY_CHECKS) : 1;
  return keys
    .slice(0, MAX_THIRD_PARTY_CHECKS / tried)
    .some((key) => signatures.slice(0, tried).some((signature) => verifySignature(text, signature, key)));
}

function leave(change: Change): Ruling {
  const { pdu, target, levels, senderIs, targetIs } = change;
  // 5.5.1
  if (pdu.sender === target) {
    const present = targetIs === 'invite' || targetIs === 'join' || (levels.version.knocking && targetIs === 'knock');
    return present ? allow('leave.self') : notJoined('leave.self', pdu);
  }
  // 5.5.2
  if (senderIs !== 'join') return notJoined('leave.sender', pdu);
  // 5.5.3
  if (targetIs === 'ban' && levels.ofUser(pdu.sender) < levels.named('ban')) {
    return reject('leave.unban', 'You do not have the power to unban');
  }
  // 5.5.4, 5.5.5
  return outranks(change, 'kick') ? allow('leave.kick') : reject('leave.kick', `You cannot kick ${target}`);
}

function ban(change: Change): Ruling {
  // 5.6.1
  if (change.senderIs !== 'join') return notJoined('ban.sender', change.pdu);
  // 5.6.2, 5.6.3
  return outranks(change, 'ban') ? allow('ban.power') : reject('ban.power', `You cannot ban ${change.target}`);
}

function knock({ pdu, target, state, levels, senderIs }: Change): Ruling {
  const rule = joinRule(state, levels.version);
  // 5.7.1
  if (rule !== 'knock' && !(levels.version.knockRestricted && rule === 'knock_restricted')) {
    return reject('knock.rule', 'This room does not take knocks');
  }
  // 5.7.2
  if (pdu.sender !== target) return reject('knock.sender', 'You cannot knock on behalf of another user');
  // 5.7.3, 5.7.4
  return senderIs === 'ban' || senderIs === 'invite' || senderIs === 'join'
    ? reject('knock.membership', `You cannot knock while your membership is ${senderIs}`)
    : allow('knock.membership');
}
