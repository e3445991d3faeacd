import { asObject, asString, isObject, type JsonObject, own } from './json.js';
import { signaturesBy, signedText, verifySignature } from './signing.js';

const MAX_VALIDITY_MS = 7 * 86_400_000;
const MAX_PRESENT_KEYS = 32;
const MAX_OLD_KEYS = 256;

export interface VerifyKey {
  readonly keyId: string;
  readonly publicKey: string;
  readonly validUntilMs: number;
  /** Good for the events of its time, and never for requests. */
  readonly retired: boolean;
}

const timeOf = (value: unknown): number => (Number.isSafeInteger(value) ? (value as number) : 0);

function keysOfKind(response: JsonObject, retired: boolean, limitMs: number): VerifyKey[] {
  return Object.entries(asObject(retired ? response.old_verify_keys : response.verify_keys) ?? {})
    .flatMap(([keyId, entry]) => {
      if (!keyId.startsWith('ed25519:') || !isObject(entry) || typeof entry.key !== 'string') return [];
      const validUntilMs = Math.min(timeOf(retired ? entry.expired_ts : response.valid_until_ts), limitMs);
      return [{ keyId, publicKey: entry.key, validUntilMs, retired }];
    })
    .slice(0, retired ? MAX_OLD_KEYS : MAX_PRESENT_KEYS);
}

/** The keys in a server's key response, present ones first. None is believed for more than a week ahead. */
export function keysIn(response: JsonObject, fetchedMs: number): VerifyKey[] {
  const limitMs = fetchedMs + MAX_VALIDITY_MS;
  return [...keysOfKind(response, false, limitMs), ...keysOfKind(response, true, limitMs)];
}

/** Whether the response is about this server, and is signed by a key that it publishes and wrongly by none. */
export function isSelfSigned(response: JsonObject, serverName: string): boolean {
  if (response.server_name !== serverName || !Number.isSafeInteger(response.valid_until_ts)) return false;
  const [text, signatures] = [signedText(response), signaturesBy(response, serverName)];
  const checks = keysOfKind(response, false, 0).flatMap(({ keyId, publicKey }) => {
    const signature = asString(own(signatures, keyId));
    return signature === undefined ? [] : [verifySignature(text, signature, publicKey)];
  });
  return checks.length > 0 && checks.every(Boolean);
}
