import { referenceText } from './event-signing.js';
import { asObject, asString, own } from './json.js';
import type { Pdu, RoomEvent } from './pdu.js';
import type { RoomVersion } from './room-versions.js';
import { signaturesBy, verifySignature } from './signing.js';

export const POLICY_KEY_ID = 'ed25519:policy_server';

export interface PolicyServer {
  readonly via: string;
  readonly publicKey: string;
}

/** What an `m.room.policy` event names. It counts only while that server has a joined member. */
export function policyServerOf(event: RoomEvent | undefined): PolicyServer | undefined {
  const via = asString(event?.pdu.content.via);
  const publicKey = asString(asObject(event?.pdu.content.public_keys)?.ed25519);
  return via !== undefined && publicKey !== undefined ? { via, publicKey } : undefined;
}

export function isRecommendedBy({ via, publicKey }: PolicyServer, pdu: Pdu, version: RoomVersion): boolean {
  if (pdu.type === 'm.room.policy' && pdu.state_key === '') return true;
  const signature = asString(own(signaturesBy(pdu, via), POLICY_KEY_ID));
  return signature !== undefined && verifySignature(referenceText(pdu, version), signature, publicKey);
}
