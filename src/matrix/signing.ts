import { hash } from 'node:crypto';
import sodium from 'sodium-native';
import { canonicalJsonWithout } from './canonical-json.js';
import { asObject, asString, type JsonObject, own } from './json.js';

export type Signatures = Record<string, Record<string, string>>;

export const unpaddedBase64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64').replace(/=+$/, '');

/** SHA-256 as unpadded base64. */
export const sha256 = (text: string, alphabet: 'base64' | 'base64url' = 'base64'): string =>
  hash('sha256', text, alphabet).slice(0, 43);

/** A server's Ed25519 key. */
export class SigningKey {
  readonly publicKey: string;
  readonly #secretKey = Buffer.alloc(sodium.crypto_sign_SECRETKEYBYTES);
  readonly #signature = Buffer.alloc(sodium.crypto_sign_BYTES);

  /** `keyId` includes the algorithm: `ed25519:a1b2`. */
  constructor(
    readonly serverName: string,
    readonly keyId: string,
    seed: Uint8Array,
    /** Further present keys of the server. They sign nothing but the list of its keys. */
    readonly alsoPublished: readonly SigningKey[] = [],
  ) {
    const publicKey = Buffer.alloc(sodium.crypto_sign_PUBLICKEYBYTES);
    sodium.crypto_sign_seed_keypair(publicKey, this.#secretKey, seed);
    this.publicKey = unpaddedBase64(publicKey);
  }

  sign(text: string): string {
    sodium.crypto_sign_detached(this.#signature, Buffer.from(text), this.#secretKey);
    return this.#signature.toString('base64').slice(0, -2);
  }

  /** A copy of the object with this key's signature beside any that it has. */
  signJson<T extends JsonObject>(object: T): T & { signatures: Signatures } {
    return { ...object, signatures: this.addTo(object.signatures, this.sign(signedText(object))) };
  }

  addTo(signatures: unknown, signature: string): Signatures {
    const all = asObject(signatures) as Signatures | undefined;
    if (!all) return { [this.serverName]: { [this.keyId]: signature } };
    return { ...all, [this.serverName]: { ...own(all, this.serverName), [this.keyId]: signature } };
  }

  /** A secret for one purpose, which every holder of this key derives alike. */
  deriveSecret(purpose: string): Buffer {
    return hash('sha256', Buffer.concat([this.#secretKey, Buffer.from(purpose)]), 'buffer');
  }
}

/** The text that a signature on this object covers. */
export const signedText = (object: JsonObject): string => canonicalJsonWithout(object, ['signatures', 'unsigned']);

export function verifySignature(text: string, signature: string, publicKey: string): boolean {
  const signatureBytes = Buffer.from(signature, 'base64');
  const keyBytes = Buffer.from(publicKey, 'base64');
  return (
    signatureBytes.length === sodium.crypto_sign_BYTES &&
    keyBytes.length === sodium.crypto_sign_PUBLICKEYBYTES &&
    sodium.crypto_sign_verify_detached(signatureBytes, Buffer.from(text), keyBytes)
  );
}

/** The signatures that one server or user has put on an object, by key ID. */
export function signaturesBy(object: JsonObject, signer: string): JsonObject {
  return asObject(own(asObject(object.signatures), signer)) ?? {};
}

export function verifyJson(object: JsonObject, signer: string, keyId: string, publicKey: string): boolean {
  const signature = asString(own(signaturesBy(object, signer), keyId));
  return signature !== undefined && verifySignature(signedText(object), signature, publicKey);
}
