import { setImmediate as nextTurn } from 'node:timers/promises';
import { badJson, MatrixError } from '../../matrix/errors.js';
import { parsePdu } from '../../matrix/event-format.js';
import { hasValidContentHash, identify } from '../../matrix/event-signing.js';
import { EventText } from '../../matrix/event-text.js';
import { MAX_ID_BYTES, serverOf } from '../../matrix/identifiers.js';
import { asString, isObject } from '../../matrix/json.js';
import { membershipOf, type Pdu, type RoomEvent } from '../../matrix/pdu.js';
import { POLICY_KEY_ID } from '../../matrix/policy-server.js';
import { redact } from '../../matrix/redaction.js';
import type { RoomVersion } from '../../matrix/room-versions.js';
import { signaturesBy } from '../../matrix/signing.js';
import type { Homeserver } from '../../runtime/homeserver.js';
import { keyring } from '../keyring.js';
import { type SignatureCheck, signatureChecker } from './signature-checker.js';

const MAX_KEYS_PER_SIGNER = 4;
const PDUS_PER_TURN = 50;

export interface RoomRef {
  readonly roomId: string;
  readonly version: RoomVersion;
}

/** An event with the right form and hash, whose signatures are still to be checked. */
export interface Candidate extends RoomEvent {
  readonly reference: string;
}

const isTooLongOnlyInBytes = (value: unknown): boolean =>
  typeof value === 'string' &&
  Buffer.byteLength(value) > MAX_ID_BYTES &&
  value.length <= 2 * MAX_ID_BYTES &&
  [...value].length <= MAX_ID_BYTES;

/** Some servers count these limits in characters and build on such an event, so it is kept in order to be rejected. */
function parseTolerantly(json: unknown, version: RoomVersion): Pdu {
  if (!isObject(json)) return parsePdu(json, version);
  const long = ['type', 'state_key'].filter((member) => isTooLongOnlyInBytes(json[member]));
  if (long.length === 0) return parsePdu(json, version);
  const members = (value: (member: string) => unknown): object =>
    Object.fromEntries(long.map((member) => [member, value(member)]));
  return { ...parsePdu({ ...json, ...members(() => '') }, version), ...members((member) => json[member]) };
}

/** Checks 1 and 3 on receipt of a PDU: it throws if the form is wrong, and redacts if the hash is. */
export function toCandidate(json: unknown, { roomId, version }: RoomRef): Candidate {
  const pdu = parseTolerantly(json, version);
  const text = new EventText(pdu, version);
  const reference = text.redacted(pdu.hashes);
  const event = identify(hasValidContentHash(pdu, text) ? pdu : redact(pdu, version), version, reference);
  if (event.roomId !== roomId) throw badJson('The event belongs to another room');
  return { reference, ...event };
}

/** The servers whose signatures an event needs. */
export function requiredSigners(event: RoomEvent, version: RoomVersion): Set<string> {
  const { sender, content } = event.pdu;
  const membership = membershipOf(event);
  const signers = new Set<string>();
  // An identity server's signature, which the authorisation rules check, stands in for the sender's.
  if (membership !== 'invite' || content.third_party_invite === undefined) signers.add(serverOf(sender));
  if (version.eventIds === 'named') signers.add(serverOf(event.eventId));
  if (version.restrictedJoins && membership !== undefined && content.join_authorised_via_users_server !== undefined) {
    signers.add(serverOf(asString(content.join_authorised_via_users_server) ?? ''));
  }
  return signers;
}

/** One check for each of a server's signatures whose key is known. */
export async function checksFor(
  server: Homeserver,
  { pdu, reference }: Candidate,
  signer: string,
  version: RoomVersion,
): Promise<SignatureCheck[]> {
  const checks: SignatureCheck[] = [];
  const validAtMs = version.enforceKeyValidity ? pdu.origin_server_ts : 0;
  for (const [keyId, signature] of Object.entries(signaturesBy(pdu, signer)).slice(0, MAX_KEYS_PER_SIGNER)) {
    if (typeof signature !== 'string' || !keyId.startsWith('ed25519:') || keyId === POLICY_KEY_ID) continue;
    const key = await server.use(keyring).publicKey(signer, keyId, validAtMs);
    if (key) checks.push([reference, signature, key]);
  }
  return checks;
}

/** Check 2 on receipt of a PDU, for each of the events. */
export async function areSigned(
  server: Homeserver,
  candidates: readonly Candidate[],
  version: RoomVersion,
  amongMany = false,
): Promise<boolean[]> {
  const lists = await Promise.all(
    candidates.map(async (candidate) => {
      const checks: SignatureCheck[] = [];
      for (const signer of requiredSigners(candidate, version)) {
        const bySigner = await checksFor(server, candidate, signer, version);
        if (bySigner.length === 0) return undefined;
        checks.push(...bySigner);
      }
      return checks;
    }),
  );
  const results = await server.use(signatureChecker).verify(
    lists.flatMap((checks) => checks ?? []),
    amongMany,
  );
  let next = 0;
  return lists.map((checks) => checks?.map(() => results[next++]).every(Boolean) ?? false);
}

function candidatesOf<Item>(items: readonly Item[], read: (item: Item) => unknown, room: RoomRef): Candidate[] {
  return items.flatMap((item) => {
    try {
      return [toCandidate(read(item), room)];
    } catch (error) {
      if (error instanceof MatrixError) return [];
      throw error;
    }
  });
}

/**
 * Those of the PDUs that pass checks 1 to 3, a slice at a time and in order. `read` makes JSON of an item. All slices
 * are begun whatever the caller's pace, so that one which waits for a key holds up no other.
 */
export function checkInSlices<Item>(
  server: Homeserver,
  room: RoomRef,
  items: readonly Item[],
  read: (item: Item) => unknown,
): Promise<RoomEvent[]>[] {
  const check = async (start: number): Promise<RoomEvent[]> => {
    const candidates = candidatesOf(items.slice(start, start + PDUS_PER_TURN), read, room);
    const signed = await areSigned(server, candidates, room.version, items.length > PDUS_PER_TURN);
    return candidates.filter((_, index) => signed[index]).map(({ eventId, roomId, pdu }) => ({ eventId, roomId, pdu }));
  };
  const slices: Promise<RoomEvent[]>[] = [];
  let turn = Promise.resolve();
  for (let start = 0; start < items.length; start += PDUS_PER_TURN) {
    const slice = turn.then(() => check(start));
    // Its failure is reported when the caller comes to it.
    slice.catch(() => {});
    slices.push(slice);
    turn = turn.then(() => nextTurn());
  }
  return slices;
}

/** Those of the PDUs that pass checks 1 to 3, each once. */
export async function checkPdus<Item>(
  server: Homeserver,
  room: RoomRef,
  items: readonly Item[],
  read: (item: Item) => unknown = (item) => item,
): Promise<RoomEvent[]> {
  const passed = (await Promise.all(checkInSlices(server, room, items, read))).flat();
  return [...new Map(passed.map((event) => [event.eventId, event])).values()];
}
