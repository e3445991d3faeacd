import { LRUCache } from 'lru-cache';
import { authSlots } from '../../matrix/auth/auth-events.js';
import { stringifyJson } from '../../matrix/canonical-json.js';
import type { UnsignedPdu } from '../../matrix/pdu.js';
import type { Room } from '../../projections/read/room.js';
import type { StoredEvent } from '../../projections/stored-event.js';

const CACHE_BYTES = 4 * 1024 * 1024;
const EVENT_BYTES = 600;

export type StoredAuthState = ReadonlyMap<string, StoredEvent>;

/** A sender's messages are all authorised by the same three events until the room's state changes. */
export class AuthStates {
  readonly #bySender = new LRUCache<string, StoredAuthState>({
    maxSize: CACHE_BYTES,
    sizeCalculation: (state) =>
      [...state.values()].reduce((bytes, { pdu }) => bytes + EVENT_BYTES + stringifyJson(pdu.content).length, 1),
  });

  known(room: Room, pdu: UnsignedPdu): StoredAuthState | undefined {
    return isMessage(pdu) ? this.#bySender.get(room.root + pdu.sender) : undefined;
  }

  async load(room: Room, pdu: UnsignedPdu): Promise<StoredAuthState> {
    const state = await room.inSlots(authSlots(pdu, room.version));
    if (isMessage(pdu)) this.#bySender.set(room.root + pdu.sender, state);
    return state;
  }

  /** A redaction changes a state event and leaves the root as it is. */
  forget(): void {
    this.#bySender.clear();
  }
}

const isMessage = ({ state_key, type }: UnsignedPdu): boolean => state_key === undefined && type !== 'm.room.create';
