import { badJson, MatrixError } from '../../../matrix/errors.js';
import { parsePdu } from '../../../matrix/event-format.js';
import { hasValidContentHash, identify } from '../../../matrix/event-signing.js';
import { EventText } from '../../../matrix/event-text.js';
import { serverOf } from '../../../matrix/identifiers.js';
import { asString } from '../../../matrix/json.js';
import { membershipOf, type Pdu, type RoomEvent } from '../../../matrix/pdu.js';
import { POLICY_KEY_ID } from '../../../matrix/policy-server.js';
import { redact } from '../../../matrix/redaction.js';
import type { RoomVersion } from '../../../matrix/room-versions.js';
import { signaturesBy } from '../../../matrix/signing.js';
import { turnBudget } from '../../../support/turn-budget.js';
import type { Homeserver } from '../../context/homeserver.js';
import type { KeyNeed } from '../../peers/keys/notary.js';
import { KeySearch, type MissingKey } from '../../peers/keys/search.js';
import { type Drop, Drops, dropOfJson, dropOfUnsigned } from './drops.js';
import { type SignatureCheck, SignatureChecker } from './signature-checker.js';

const MAX_KEYS_PER_SIGNER = 16;
const PDUS_PER_SLICE = 50;
const PDUS_PER_LOOK = 10;
const SLICES_AHEAD = 4;

export interface RoomRef {
  readonly roomId: string;
  readonly version: RoomVersion;
}

/** An event with the right form and hash, whose signatures are still to be checked. */
export interface Candidate extends RoomEvent {
  readonly reference: string;
  readonly text?: EventText | undefined;
}

/** Checks 1 and 3 on receipt of a PDU: it throws if the form is wrong, and redacts if the hash is. */
export function toCandidate(json: unknown, { roomId, version }: RoomRef): Candidate {
  const pdu = parsePdu(json, version);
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
  if (version.restrictedJoins && membership === 'join' && content.join_authorised_via_users_server !== undefined) {
    signers.add(serverOf(asString(content.join_authorised_via_users_server) ?? ''));
  }
  return signers;
}

/** The keys that a server has signed an event with, and its signatures. */
function signaturesOn(pdu: Pdu, serverName: string, version: RoomVersion): [KeyNeed, string][] {
  const validAtMs = version.enforceKeyValidity ? pdu.origin_server_ts : 0;
  const found: [KeyNeed, string][] = [];
  for (const [keyId, signature] of Object.entries(signaturesBy(pdu, serverName))) {
    if (typeof signature !== 'string' || !keyId.startsWith('ed25519:') || keyId === POLICY_KEY_ID) continue;
    if (found.push([{ serverName, keyId, validAtMs }, signature]) === MAX_KEYS_PER_SIGNER) break;
  }
  return found;
}

/** One check for each of a server's signatures whose key is known. */
export async function checksFor(
  server: Homeserver,
  { pdu, reference }: Candidate,
  signer: string,
  version: RoomVersion,
  keys = new KeySearch(server),
): Promise<SignatureCheck[]> {
  const signatures = signaturesOn(pdu, signer, version);
  const found = await Promise.all(signatures.map(([need]) => keys.find(need)));
  return signatures.flatMap(([, signature], index) => (found[index] ? [[reference, signature, found[index]]] : []));
}

/** `bad` is final. A list has the keys that could not be had, so the event may yet turn out to be signed. */
export type SignatureVerdict = 'signed' | 'bad' | readonly MissingKey[];

/** Check 2 on receipt of a PDU, for each of the events. It throws a 503 if this server cannot ask for a key just now. */
export async function signatureVerdicts(
  server: Homeserver,
  candidates: readonly Candidate[],
  version: RoomVersion,
  keys = new KeySearch(server),
): Promise<SignatureVerdict[]> {
  const gather = async (candidate: Candidate): Promise<{ checks: SignatureCheck[]; verdict: SignatureVerdict }> => {
    const signers = [...requiredSigners(candidate, version)];
    const lists = await Promise.all(signers.map((signer) => checksFor(server, candidate, signer, version, keys)));
    const keyless = signers
      .filter((_, index) => lists[index]?.length === 0)
      .map((signer) => signaturesOn(candidate.pdu, signer, version));
    if (keyless.some(({ length }) => length === 0)) return { checks: [], verdict: 'bad' };
    const missing = keyless.flat().map(([{ serverName, keyId }]) => ({ serverName, keyId }));
    return { checks: lists.flat(), verdict: missing.length > 0 ? missing : 'signed' };
  };
  const gathered = await Promise.all(candidates.map(gather));
  const results = await server.service(SignatureChecker).verify(
    gathered.flatMap(({ checks }) => checks),
    keys.amongMany,
  );
  let next = 0;
  return gathered.map(({ checks, verdict }) => (checks.map(() => results[next++]).every(Boolean) ? verdict : 'bad'));
}

export const areSigned = async (
  server: Homeserver,
  candidates: readonly Candidate[],
  version: RoomVersion,
): Promise<boolean[]> => (await signatureVerdicts(server, candidates, version)).map((verdict) => verdict === 'signed');

/** Each key that a long list of events needs, at the latest time that it is needed for. */
async function keysNeededBy<Item>(
  { version }: RoomRef,
  slices: readonly (readonly Item[])[],
  read: (item: Item) => unknown,
): Promise<KeyNeed[]> {
  const needs = new Map<string, KeyNeed>();
  const note = (item: Item): void => {
    const pdu = read(item) as Pdu;
    for (const signer of requiredSigners({ pdu, eventId: pdu.event_id ?? '', roomId: '' }, version)) {
      for (const [need] of signaturesOn(pdu, signer, version)) {
        const name = `${signer} ${need.keyId}`;
        if (Number.isSafeInteger(need.validAtMs) && need.validAtMs > (needs.get(name)?.validAtMs ?? -1))
          needs.set(name, need);
      }
    }
  };
  for (const slice of slices) {
    await turnBudget.spent();
    for (const item of slice) {
      try {
        note(item);
      } catch {
        // It is malformed, which its own check will find.
      }
    }
  }
  return [...needs.values()];
}

export async function candidatesOf<Item>(
  room: RoomRef,
  items: readonly Item[],
  read: (item: Item) => unknown,
  drops?: Drop[],
): Promise<Candidate[]> {
  const candidates: Candidate[] = [];
  for (const [index, item] of items.entries()) {
    const turn = index % PDUS_PER_LOOK === PDUS_PER_LOOK - 1 && turnBudget.spent();
    if (turn) await turn;
    let json: unknown;
    try {
      json = read(item);
      candidates.push(toCandidate(json, room));
    } catch (error) {
      if (!(error instanceof MatrixError)) throw error;
      drops?.push(...dropOfJson(json, room.version, 'format', error.message));
    }
  }
  return candidates;
}

export type OnKeyless = (event: RoomEvent, missing: readonly MissingKey[]) => void;

export const slicesOf = <Item>(items: readonly Item[]): Item[][] =>
  Array.from({ length: Math.ceil(items.length / PDUS_PER_SLICE) }, (_, index) =>
    items.slice(index * PDUS_PER_SLICE, (index + 1) * PDUS_PER_SLICE),
  );

/**
 * Those of the PDUs that pass checks 1 to 3, a slice at a time and in order. `read` makes JSON of an item. It works
 * only a little ahead of its caller, but once one key must be fetched, those of all the slices are asked for.
 * `onKeyless` is told of each event that is left out only because a key could not be had.
 */
export async function* checkInSlices<Item>(
  server: Homeserver,
  room: RoomRef,
  slices: readonly (readonly Item[])[],
  read: (item: Item) => unknown,
  onKeyless?: OnKeyless,
): AsyncGenerator<RoomEvent[], void> {
  const begun: Promise<RoomEvent[]>[] = [];
  let parsing: Promise<unknown> = Promise.resolve();
  const isMany = slices.reduce((count, { length }) => count + length, 0) > PDUS_PER_SLICE;
  const keys = new KeySearch(server, isMany ? () => keysNeededBy(room, slices, read) : undefined);
  let next = 0;
  while (next < slices.length || begun.length > 0) {
    while (begun.length < SLICES_AHEAD && next < slices.length) {
      const slice = slices[next++] as readonly Item[];
      const drops: Drop[] = [];
      const parsed = parsing.then(() => candidatesOf(room, slice, read, drops));
      const checked = parsed.then(async (candidates) => {
        const verdicts = await signatureVerdicts(server, candidates, room.version, keys);
        const signed = candidates.filter(({ eventId, roomId, pdu }, index) => {
          const verdict = verdicts[index] ?? 'bad';
          if (verdict !== 'signed') drops.push(dropOfUnsigned(server, eventId, verdict));
          if (typeof verdict === 'object') onKeyless?.({ eventId, roomId, pdu }, verdict);
          return verdict === 'signed';
        });
        await server.service(Drops).note(room.roomId, '', drops);
        return signed;
      });
      // Its failure is reported when the caller comes to it.
      checked.catch(() => {});
      begun.push(checked);
      parsing = parsed;
    }
    yield await (begun.shift() as Promise<RoomEvent[]>);
  }
}

/** Those of the PDUs that pass checks 1 to 3, each once. */
export async function checkPdus<Item>(
  server: Homeserver,
  room: RoomRef,
  items: readonly Item[],
  read: (item: Item) => unknown = (item) => item,
  onKeyless?: OnKeyless,
): Promise<RoomEvent[]> {
  const passed = new Map<string, RoomEvent>();
  for await (const events of checkInSlices(server, room, slicesOf(items), read, onKeyless)) {
    for (const { eventId, roomId, pdu } of events) passed.set(eventId, { eventId, roomId, pdu });
  }
  return [...passed.values()];
}
