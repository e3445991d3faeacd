import { eachInSlices } from '../../../support/slices.js';
import type { Homeserver } from '../../context/homeserver.js';
import { Keyring } from '../keyring.js';
import type { KeyNeed } from './notary.js';

/** A key that neither its server nor a trusted key server gave. */
export interface MissingKey {
  readonly serverName: string;
  readonly keyId: string;
}

const KEYS_NAMED = 3;

/** For an error's message: the first few keys, and the remedy. */
export function describeMissingKeys({ settings }: Homeserver, missing: readonly MissingKey[]): string {
  const names = [...new Set(missing.map(({ serverName, keyId }) => `${keyId} of ${serverName}`))];
  const more = names.length > KEYS_NAMED ? ` (and ${names.length - KEYS_NAMED} more)` : '';
  const remedy =
    settings.federation.trusted_key_servers.length === 0
      ? 'Name a notary in federation.trusted_key_servers'
      : 'No notary in federation.trusted_key_servers gave it either: add one that has it';
  return `The signing key ${names.slice(0, KEYS_NAMED).join(', ')}${more} could not be had from its server. ${remedy}.`;
}

const nameOf = ({ serverName, keyId }: KeyNeed): string => `${serverName} ${keyId}`;

interface Sought {
  readonly validAtMs: number;
  readonly key: Promise<string | undefined>;
}

/** The keys of one piece of work. However many events need a key that is not to be had, it is waited for once. */
export class KeySearch {
  readonly #sought = new Map<string, Sought>();
  readonly #keyring: Keyring;
  #askedForAll: Promise<void> | undefined;

  constructor(
    server: Homeserver,
    /** For long work: lists all that it will need. When the first key must be fetched, all are asked for together. */
    readonly listNeeds?: () => Promise<readonly KeyNeed[]>,
  ) {
    this.#keyring = server.service(Keyring);
  }

  get amongMany(): boolean {
    return this.listNeeds !== undefined;
  }

  async find(need: KeyNeed): Promise<string | undefined> {
    const stored = await this.#keyring.storedKey(need);
    if (stored) return stored;
    this.#askedForAll ??= this.listNeeds?.().then((needs) => eachInSlices(needs, (one) => void this.#seek(one)));
    await this.#askedForAll;
    const earlier = this.#sought.get(nameOf(need));
    const mayBeNewer = earlier && (await earlier.key) && earlier.validAtMs < need.validAtMs;
    if (!earlier || mayBeNewer) return this.#seek(need);
    return this.#keyring.storedKey(need);
  }

  #seek(need: KeyNeed): Promise<string | undefined> {
    const key = this.#keyring.publicKey(need.serverName, need.keyId, need.validAtMs, this.amongMany);
    // A failure is reported to whoever comes to need the key.
    key.catch(() => {});
    this.#sought.set(nameOf(need), { validAtMs: need.validAtMs, key });
    return key;
  }
}
