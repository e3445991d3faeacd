import { Verdict } from '../log/generated/types.js';
import type { LogRecord } from '../log/record.js';
import { canonicalJson } from '../matrix/canonical-json.js';
import type { JsonObject } from '../matrix/json.js';
import { pduOf } from '../projections/pdu-record.js';

const MASK = '(masked)';
// By name, so that a new record with a credential is masked without anyone having to think of it.
const CREDENTIAL_FIELD = /token|secret|password|refresh|keyDigest|(?<!chain|content)hash/i;
const CREDENTIAL_RECORD = /Password|Token|Secret|Pusher/;

const snakeCase = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

export const verdictName = (verdict: Verdict): string =>
  (Object.entries(Verdict).find(([, value]) => value === verdict)?.[0] ?? String(verdict)).toLowerCase();

/** A message with the field names of `proto/`, and bytes in hex. Fields at their default are left out. */
function plain(value: unknown, reveal: boolean): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('hex');
  if (Array.isArray(value)) return value.map((item) => plain(item, reveal));
  if (typeof value !== 'object' || value === null) return value;
  const fields = Object.entries(value).filter(([, field]) => !Array.isArray(field) || field.length > 0);
  return Object.fromEntries(
    fields.map(([name, field]) => {
      if (name === 'verdict') return [name, verdictName(field)];
      const masked = !reveal && CREDENTIAL_FIELD.test(name) && !['number', 'boolean'].includes(typeof field);
      return [snakeCase(name), masked ? MASK : plain(field, reveal)];
    }),
  );
}

const erasableOf = ({ type, erasable }: LogRecord, reveal: boolean): string | undefined =>
  erasable !== undefined && !reveal && CREDENTIAL_RECORD.test(type) ? MASK : erasable;

/** A record as JSON data. Credentials are masked unless `reveal` is set. */
export function recordJson(record: LogRecord, reveal = false): JsonObject {
  const { position, timeMs, type, body, erased, releases } = record;
  return {
    position,
    time: new Date(timeMs).toISOString(),
    type,
    body: plain(body, reveal) as JsonObject,
    erasable: erasableOf(record, reveal),
    erased: erased || undefined,
    releases: releases.length > 0 ? [...releases] : undefined,
  };
}

const word = (value: unknown): string =>
  typeof value === 'string' && /^[!#-~]+$/.test(value) ? value : JSON.stringify(value);

function details(record: LogRecord, reveal: boolean): string[] {
  if (record.type === 'PduRecorded') {
    const { roomId, eventId, verdict } = record.body;
    const { sender, type, state_key, content } = pduOf(record);
    const stateKey = state_key === undefined ? [] : [JSON.stringify(state_key)];
    return [...[roomId, eventId, verdictName(verdict), sender, type].map(word), ...stateKey, canonicalJson(content)];
  }
  const fields = { ...(plain(record.body, reveal) as JsonObject), erasable: erasableOf(record, reveal) };
  return Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${word(value)}`));
}

/** A record on one line, for people. It holds users' text, so pass it through `printable`. */
export function recordLine(record: LogRecord, reveal = false): string {
  const { position, timeMs, type, erased, releases } = record;
  const notes = [...(erased ? ['(erased)'] : []), ...(releases.length > 0 ? [`releases=${releases.join(',')}`] : [])];
  return [position, new Date(timeMs).toISOString(), type, ...details(record, reveal), ...notes].join(' ');
}
