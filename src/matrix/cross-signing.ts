import { asArray, asObject, asString, type JsonObject, own, setOwn } from './json.js';
import { signaturesBy, verifyJson } from './signing.js';

export const KEY_USAGES = ['master', 'self_signing', 'user_signing'] as const;
export type KeyUsage = (typeof KEY_USAGES)[number];

/** The one public key in a cross-signing key. Its key ID is `ed25519:` and that key. */
export function publicKeyOf(key: JsonObject | undefined): string | undefined {
  const [entry, ...others] = Object.entries(asObject(key?.keys) ?? {});
  const publicKey = asString(entry?.[1]);
  return others.length === 0 && entry?.[0] === `ed25519:${publicKey}` ? publicKey : undefined;
}

export const isCrossSigningKey = (key: JsonObject, userId: string, usage: KeyUsage): boolean =>
  key.user_id === userId && asArray(key.usage).includes(usage) && publicKeyOf(key) !== undefined;

export function isSignedWith(object: JsonObject, userId: string, crossSigningKey: JsonObject | undefined): boolean {
  const publicKey = publicKeyOf(crossSigningKey);
  return publicKey !== undefined && verifyJson(object, userId, `ed25519:${publicKey}`, publicKey);
}

/** A copy of the object with more of one user's signatures. */
export function withSignatures(object: JsonObject, signer: string, added: JsonObject): JsonObject {
  if (Object.keys(added).length === 0) return object;
  const signatures = { ...asObject(object.signatures) };
  setOwn(signatures, signer, { ...signaturesBy(object, signer), ...added });
  return { ...object, signatures };
}

export const signingKeyOfDevice = (keys: JsonObject | undefined, deviceId: string): string | undefined =>
  asString(own(asObject(keys?.keys), `ed25519:${deviceId}`));
