import { activePolicyServer } from '../../../ingest/events/inbound.js';
import { asObject, asString, own } from '../../../matrix/json.js';
import type { RoomEvent } from '../../../matrix/pdu.js';
import { isRecommendedBy, POLICY_KEY_ID } from '../../../matrix/policy-server.js';
import type { Homeserver } from '../../context/homeserver.js';
import { FederationClient } from '../../peers/client.js';
import type { RoomRef } from './check-pdus.js';

const SIGN_TIMEOUT_MS = 10_000;
const MAX_SIGNATURE_LENGTH = 88;

/** The events, each with the signature of the room's policy server if there is one and it is willing. */
export async function withPolicySignatures(
  server: Homeserver,
  { roomId, version }: RoomRef,
  events: readonly RoomEvent[],
): Promise<readonly RoomEvent[]> {
  const room = await server.rooms.open(roomId);
  const policy = room && (await activePolicyServer(server.views, room));
  if (!policy) return events;
  const { via } = policy;
  const sign = async (event: RoomEvent): Promise<RoomEvent> => {
    const { pdu } = event;
    if (isRecommendedBy(policy, pdu, version)) return event;
    const answer = await server
      .service(FederationClient)
      .request({
        destination: via,
        method: 'POST',
        path: '/_matrix/policy/v1/sign',
        body: pdu,
        timeoutMs: SIGN_TIMEOUT_MS,
      })
      .catch(() => undefined);
    const signature = asString(asObject(own(asObject(answer), via))?.[POLICY_KEY_ID]);
    if (signature === undefined || signature.length > MAX_SIGNATURE_LENGTH) return event;
    const signatures = { ...pdu.signatures, [via]: { ...own(pdu.signatures, via), [POLICY_KEY_ID]: signature } };
    return { ...event, pdu: { ...pdu, signatures } };
  };
  return Promise.all(events.map(sign));
}
