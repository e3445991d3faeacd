import { createPrivateKey, createPublicKey, generateKeyPair, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import { setIdTokenKey } from '../../../ingest/deciders/oauth.js';
import { unavailable } from '../../../matrix/errors.js';
import { idTokenKey } from '../../../projections/views/oauth.js';
import { randomLetters } from '../../../support/random.js';
import type { Homeserver } from '../../context/homeserver.js';
import { Secrets } from '../../context/secrets.js';

interface Key {
  readonly keyId: string;
  readonly privateKey: KeyObject;
}

export interface IdClaims {
  readonly iss: string;
  readonly sub: string;
  readonly aud: string;
  readonly nonce?: string | undefined;
  readonly auth_time?: number | undefined;
}

/** Signs with RSA, which is all that deployed clients ask for. The key is made once, by the first node to need it. */
export class IdTokens {
  #key: Promise<Key> | undefined;

  constructor(readonly server: Homeserver) {}

  async keySet(): Promise<object> {
    const { keyId, privateKey } = await this.#current();
    return {
      keys: [{ ...createPublicKey(privateKey).export({ format: 'jwk' }), kid: keyId, use: 'sig', alg: 'RS256' }],
    };
  }

  async sign(claims: IdClaims): Promise<string> {
    const [{ SignJWT }, { keyId, privateKey }] = await Promise.all([import('jose'), this.#current()]);
    const token = new SignJWT({ ...claims }).setProtectedHeader({ alg: 'RS256', kid: keyId });
    return token.setIssuedAt().setExpirationTime('1h').sign(privateKey);
  }

  #current(): Promise<Key> {
    this.#key ??= this.#load().catch((error) => {
      this.#key = undefined;
      throw error;
    });
    return this.#key;
  }

  async #load(): Promise<Key> {
    const { server } = this;
    const stored = await this.#stored();
    if (stored.key) return stored.key;
    const { privateKey } = await promisify(generateKeyPair)('rsa', { modulusLength: 2048 });
    const pem = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
    const sealed = server.service(Secrets).seal('id token key', pem);
    await server.submit(setIdTokenKey, { keyId: randomLetters(12), sealed, replaces: stored.keyId });
    const { key } = await this.#stored();
    if (!key) throw unavailable('The key for ID tokens was made by a node with another signing key');
    return key;
  }

  /** There is an ID and no key once the server's signing key has changed. */
  async #stored(): Promise<{ keyId?: string; key?: Key }> {
    const cell = await this.server.views.get(idTokenKey, ['current']);
    if (!cell) return {};
    const { keyId, sealed = '' } = cell;
    const pem = this.server.service(Secrets).open('id token key', sealed);
    return pem === undefined ? { keyId } : { keyId, key: { keyId, privateKey: createPrivateKey(pem) } };
  }
}
