import { badJson, MatrixError } from '../../../matrix/errors.js';
import { parsePdu } from '../../../matrix/event-format.js';
import { hasValidContentHash, identify } from '../../../matrix/event-signing.js';
import { EventText } from '../../../matrix/event-text.js';
import { MAX_ID_BYTES, serverOf } from '../../../matrix/identifiers.js';
import { asString, isObject } from '../../../matrix/json.js';
import { membershipOf, type Pdu, type RoomEvent } from '../../../matrix/pdu.js';
import { POLICY_KEY_ID } from '../../../matrix/policy-server.js';
import { redact } from '../../../matrix/redaction.js';
import type { RoomVersion } from '../../../matrix/room-versions.js';
import { signaturesBy } from '../../../matrix/signing.js';
import { turnBudget } from '../../../support/turn-budget.js';
import type { Homeserver } from '../../context/homeserver.js';
import { Keyring } from '../../peers/keyring.js';
import { type SignatureCheck, SignatureChecker } from './signature-checker.js';

const MAX_KEYS_PER_SIGNER = 4;
const PDUS_PER_SLICE = 50;
const PDUS_PER_LOOK = 10;
const SLICES_AHEAD = 4;
const PATIENCE_MS = 300;

export interface RoomRef {
  readonly roomId: string;
  readonly version: RoomVersion;
}

/** An event with the right form and hash, whose signatures are still to be checked. */
export interface Candidate extends RoomEvent {
  readonly reference: string;
  readonly text?: EventText | undefined;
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
  const isWhole = hasValidContentHash(pdu, text);
  const event = identify(isWhole ? pdu : redact(pdu, version), version, reference);
  if (event.roomId !== roomId) throw badJson('The event belongs to another room');
  return { eventId: event.eventId, roomId, pdu: event.pdu, reference, text: isWhole ? text : undefined };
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
    const key = await server.service(Keyring).publicKey(signer, keyId, validAtMs);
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
  const results = await server.service(SignatureChecker).verify(
    lists.flatMap((checks) => checks ?? []),
    amongMany,
  );
  let next = 0;
  return lists.map((checks) => checks?.map(() => results[next++]).every(Boolean) ?? false);
}

async function candidatesOf<Item>(
  room: RoomRef,
  items: readonly Item[],
  read: (item: Item) => unknown,
): Promise<Candidate[]> {
  const candidates: Candidate[] = [];
  for (const [index, item] of items.entries()) {
    const turn = index % PDUS_PER_LOOK === PDUS_PER_LOOK - 1 && turnBudget.spent();
    if (turn) await turn;
    try {
      candidates.push(toCandidate(read(item), room));
    } catch (error) {
      if (!(error instanceof MatrixError)) throw error;
    }
  }
  return candidates;
}

export const slicesOf = <Item>(items: readonly Item[]): Item[][] =>
  Array.from({ length: Math.ceil(items.length / PDUS_PER_SLICE) }, (_, index) =>
    items.slice(index * PDUS_PER_SLICE, (index + 1) * PDUS_PER_SLICE),
  );

/**
 * Those of the PDUs that pass checks 1 to 3, a slice at a time and in order. `read` makes JSON of an item. It works
 * only a little ahead of its caller, unless a slice waits long for a key: then the others' keys are asked for too.
 */
export async function* checkInSlices<Item>(
  server: Homeserver,
  room: RoomRef,
  slices: readonly (readonly Item[])[],
  read: (item: Item) => unknown,
): AsyncGenerator<RoomEvent[], void> {
  const begun: Promise<RoomEvent[]>[] = [];
  let parsing: Promise<unknown> = Promise.resolve();
  const isMany = slices.reduce((count, { length }) => count + length, 0) > PDUS_PER_SLICE;
  let next = 0;
  const beginUpTo = (count: number): void => {
    while (begun.length < count && next < slices.length) {
      const slice = slices[next++] as readonly Item[];
      const parsed = parsing.then(() => candidatesOf(room, slice, read));
      const checked = parsed.then(async (candidates) => {
        const signed = await areSigned(server, candidates, room.version, isMany);
        return candidates.filter((_, index) => signed[index]);
      });
      // Its failure is reported when the caller comes to it.
      checked.catch(() => {});
      begun.push(checked);
      parsing = parsed;
    }
  };
  while (next < slices.length || begun.length > 0) {
    beginUpTo(SLICES_AHEAD);
    const impatience = setTimeout(beginUpTo, PATIENCE_MS, Number.POSITIVE_INFINITY);
    yield await (begun.shift() as Promise<RoomEvent[]>).finally(() => clearTimeout(impatience));
  }
}

/** Those of the PDUs that pass checks 1 to 3, each once. */
export async function checkPdus<Item>(
  server: Homeserver,
  room: RoomRef,
  items: readonly Item[],
  read: (item: Item) => unknown = (item) => item,
): Promise<RoomEvent[]> {
  const passed = new Map<string, RoomEvent>();
  for await (const events of checkInSlices(server, room, slicesOf(items), read)) {
    for (const { eventId, roomId, pdu } of events) passed.set(eventId, { eventId, roomId, pdu });
  }
  return [...passed.values()];
}
