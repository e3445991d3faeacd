import { forbidden, MatrixError } from '../../../matrix/errors.js';
import type { Homeserver } from '../../context/homeserver.js';
import { describeMissingKeys, type MissingKey } from '../../peers/keys/search.js';
import type { OnKeyless } from './check-pdus.js';

/** Every join rests on these, so their keys are the first to name. */
const FOUNDATIONS = ['m.room.create', 'm.room.power_levels', 'm.room.join_rules'];

/** Gathers the keys that a piece of work could not have, to explain its failure. */
export class KeylessEvents {
  readonly #ofFoundations = new Map<string, MissingKey>();
  readonly #ofOthers = new Map<string, MissingKey>();

  constructor(readonly server: Homeserver) {}

  readonly note: OnKeyless = ({ pdu }, missing) => {
    const keys = FOUNDATIONS.includes(pdu.type) ? this.#ofFoundations : this.#ofOthers;
    for (const key of missing) keys.set(`${key.serverName} ${key.keyId}`, key);
  };

  /** A 403 with the missing keys and the remedy added to it. Any other error is returned as it is. */
  explain(error: unknown): unknown {
    const missing = [...this.#ofFoundations.values(), ...this.#ofOthers.values()];
    if (!(error instanceof MatrixError) || error.status !== 403 || missing.length === 0) return error;
    return forbidden(`${error.message}. ${describeMissingKeys(this.server, missing)}`);
  }
}
