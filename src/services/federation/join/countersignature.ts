import { checkEventLimits } from '../../../matrix/event-format.js';
import { referenceText } from '../../../matrix/event-signing.js';
import { asObject, asString, own } from '../../../matrix/json.js';
import type { RoomEvent } from '../../../matrix/pdu.js';
import type { RoomVersion } from '../../../matrix/room-versions.js';
import { signaturesBy, verifySignature } from '../../../matrix/signing.js';
import type { Homeserver } from '../../context/homeserver.js';
import { checksFor } from '../receive/check-pdus.js';
import { badGateway } from './handshake.js';

/** This server's event with another's signature, which is all that is taken from the copy that came back. */
export async function withCountersignature(
  server: Homeserver,
  event: RoomEvent,
  version: RoomVersion,
  signer: string,
  returned: unknown,
): Promise<RoomEvent> {
  const given = Object.entries(signaturesBy(asObject(returned) ?? {}, signer));
  const signedWith = (entries: readonly (readonly [string, unknown])[]): RoomEvent => {
    const byKey = Object.fromEntries(entries.map(([keyId, signature]) => [keyId, asString(signature) ?? '']));
    return {
      ...event,
      pdu: {
        ...event.pdu,
        signatures: { ...event.pdu.signatures, [signer]: { ...byKey, ...own(event.pdu.signatures, signer) } },
      },
    };
  };
  const candidate = { ...signedWith(given), reference: referenceText(event.pdu, version) };
  const checks = await checksFor(server, candidate, signer, version);
  const valid = checks.find((check) => verifySignature(...check))?.[1];
  if (valid === undefined) throw badGateway(`${signer} did not sign the event`);
  const signed = signedWith(given.filter(([, signature]) => signature === valid));
  checkEventLimits(signed.pdu, version);
  return signed;
}
