import { activePolicyServer } from '../../../ingest/events/policy-signing.js';
import type { PolicyQuestion } from '../../../ingest/policy-round.js';
import { forbidden, MatrixError } from '../../../matrix/errors.js';
import { checkEventLimits } from '../../../matrix/event-format.js';
import { asObject, asString, own } from '../../../matrix/json.js';
import { membershipOf, type RoomEvent } from '../../../matrix/pdu.js';
import { isRecommendedBy, POLICY_KEY_ID } from '../../../matrix/policy-server.js';
import type { Homeserver } from '../../context/homeserver.js';
import { FederationClient } from '../../peers/client.js';
import type { RoomRef } from './check-pdus.js';

const SIGN_TIMEOUT_MS = 10_000;
/** A policy server may scan a message's media first, and here a refusal loses the message. */
const OWN_SIGN_TIMEOUT_MS = 25_000;
const MAX_SIGNATURE_LENGTH = 88;

async function askToSign(server: Homeserver, question: PolicyQuestion, timeoutMs: number): Promise<RoomEvent> {
  const { policy, event, version } = question;
  const [{ via }, { pdu }] = [policy, event];
  if (isRecommendedBy(policy, pdu, version)) return event;
  const answer = await server
    .service(FederationClient)
    .request({ destination: via, method: 'POST', path: '/_matrix/policy/v1/sign', body: pdu, timeoutMs });
  const signature = asString(asObject(own(asObject(answer), via))?.[POLICY_KEY_ID]) ?? '';
  const signatures = { ...pdu.signatures, [via]: { ...own(pdu.signatures, via), [POLICY_KEY_ID]: signature } };
  const signed = { ...pdu, signatures };
  if (signature.length > MAX_SIGNATURE_LENGTH || !isRecommendedBy(policy, signed, version)) {
    throw forbidden("The room's policy server did not sign the event with the key that the room names");
  }
  return { ...event, pdu: signed };
}

/** A local user's event with the policy server's signature. Its refusal is thrown as it gave it. */
export async function signOwnEvent(server: Homeserver, question: PolicyQuestion): Promise<RoomEvent> {
  const { policy, event, version } = question;
  // This server is no policy server, and takes no requests from itself.
  if (policy.via === server.serverName) return event;
  const signed = await askToSign(server, question, OWN_SIGN_TIMEOUT_MS).catch((error: unknown) => {
    // An outage must not keep anyone in the room.
    const isLeaving = membershipOf(event) === 'leave' && event.pdu.sender === event.pdu.state_key;
    if (isLeaving && error instanceof MatrixError && error.status >= 500) return event;
    throw error;
  });
  checkEventLimits(signed.pdu, version);
  return signed;
}

async function policyOf(server: Homeserver, roomId: string): ReturnType<typeof activePolicyServer> {
  const room = await server.rooms.open(roomId);
  return room && activePolicyServer(server.views, room);
}

/** For a local event that leaves this server before it is recorded, as an invite does. */
export async function signOwnEventIn(server: Homeserver, room: RoomRef, event: RoomEvent): Promise<RoomEvent> {
  const policy = await policyOf(server, room.roomId);
  return policy ? signOwnEvent(server, { policy, event, version: room.version }) : event;
}

/** The events, each with the signature of the room's policy server if there is one and it is willing. */
export async function withPolicySignatures(
  server: Homeserver,
  { roomId, version }: RoomRef,
  events: readonly RoomEvent[],
): Promise<readonly RoomEvent[]> {
  const policy = await policyOf(server, roomId);
  if (!policy) return events;
  return Promise.all(
    events.map((event) => askToSign(server, { policy, event, version }, SIGN_TIMEOUT_MS).catch(() => event)),
  );
}
