import { type StateChange, Verdict } from '../log/generated/types.js';
import type { LogRecord } from '../log/record.js';
import { type JsonObject, setOwn } from '../matrix/json.js';
import { parseJson } from '../matrix/parse-json.js';
import type { Pdu } from '../matrix/pdu.js';
import { roomVersion } from '../matrix/room-versions.js';

export type PduRecord = LogRecord<'PduRecorded'>;

// On the record and not in a WeakMap, whose entries slow every collection of the young generation.
const PARSED = Symbol('parsed');

/** The record's event, parsed once for all views. It is the redacted event if the rest has been erased. */
export function pduOf(record: PduRecord): Pdu {
  const holder: PduRecord & { [PARSED]?: Pdu } = record;
  let pdu = holder[PARSED];
  if (!pdu) {
    const parse: (text: string) => unknown = roomVersion(record.body.roomVersion).strictJson ? JSON.parse : parseJson;
    pdu = parse(record.body.redactedJson) as Pdu;
    const stripped = record.erasable === undefined ? undefined : (parse(record.erasable) as JsonObject);
    for (const key in stripped) setOwn<unknown>(pdu, key, stripped[key]);
    holder[PARSED] = pdu;
  }
  return pdu;
}

/** Whether clients can find an event with this verdict in the room's history. */
export const isInTimeline = (verdict: Verdict): boolean =>
  verdict === Verdict.ACCEPTED || verdict === Verdict.BACKFILLED;

const NONE: readonly StateChange[] = [];

/** A record that may change a room's present state. */
export type PresentRecord = LogRecord<'PduRecorded' | 'PresentStateMended'>;

export const changesPresent = (record: LogRecord): record is PresentRecord =>
  record.type === 'PduRecorded' || record.type === 'PresentStateMended';

export const presentChanges = ({ body }: PresentRecord): readonly StateChange[] => body.presentChange?.changes ?? NONE;

const FEW_CHANGES = 100;
const membersAmong = new WeakMap<readonly StateChange[], readonly StateChange[]>();

/** The changes to members of the room's present state. The user is the `stateKey`. */
export function memberChanges(record: PresentRecord): readonly StateChange[] {
  const changes = presentChanges(record);
  if (changes.length === 0) return NONE;
  // A dozen readers ask, and a join may bring tens of thousands.
  let members = changes.length > FEW_CHANGES ? membersAmong.get(changes) : undefined;
  members ??= changes.filter(({ type }) => type === 'm.room.member');
  if (changes.length > FEW_CHANGES) membersAmong.set(changes, members);
  return members;
}
