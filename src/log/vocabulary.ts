// A term is a message of proto/, such as `PduRecorded`, or a member, such as `PduRecorded.rule` or `Verdict.OUTLIER`.
import { FIRST_VOCABULARY } from './first-vocabulary.js';
import { RECORD_TYPES, SCHEMA } from './generated/types.js';
import type { LogRecord, NewRecord } from './record.js';

const termsIn = (name: string, members: readonly string[]): string[] => [
  name,
  ...members.map((member) => `${name}.${member}`),
];

const first = new Set(Object.entries(FIRST_VOCABULARY).flatMap(([name, members]) => termsIn(name, members.split(' '))));

/** What this release can read and the first cannot. */
export const NEWER_TERMS: readonly string[] = Object.entries(SCHEMA)
  .flatMap(([name, members]) => termsIn(name, Object.keys(members)))
  .filter((term) => !first.has(term));

/** A field at its default means what its absence meant, so a reader that does not know it misses nothing. */
const isDefault = (value: unknown): boolean => !value || (value as { length?: unknown }).length === 0;

function findIn(name: string, value: unknown, terms: ReadonlySet<string>): string | undefined {
  const members = Object.entries(SCHEMA[name] ?? {});
  if (typeof value === 'number') {
    const term = `${name}.${members.find(([, number]) => number === value)?.[0]}`;
    return terms.has(term) ? term : undefined;
  }
  for (const [field, holds] of members) {
    const given = (value as Record<string, unknown>)[field];
    if (isDefault(given)) continue;
    if (terms.has(`${name}.${field}`)) return `${name}.${field}`;
    for (const item of holds ? [given].flat() : []) {
      const found = findIn(holds as string, item, terms);
      if (found) return found;
    }
  }
  return undefined;
}

/** One of the terms that a record uses, if it uses any. */
export const termUsedBy = ({ type, body }: NewRecord, terms: ReadonlySet<string>): string | undefined =>
  terms.has(type) ? type : findIn(type, body, terms);

const isEnum = (name: string): boolean => typeof Object.values(SCHEMA[name] ?? {})[0] === 'number';

type Check = (value: unknown) => boolean;

/** Undefined for a message with no enum in it, as most are. */
function enumCheckOf(name: string): Check | undefined {
  const members = Object.entries(SCHEMA[name] ?? {});
  if (isEnum(name)) {
    const known = new Set<unknown>(members.map(([, number]) => number));
    return (value) => known.has(value);
  }
  const checks = members.flatMap(([field, holds]): Check[] => {
    const check = enumCheckOf(holds as string);
    if (!check) return [];
    return [
      (message) => {
        const given = (message as Record<string, unknown>)[field];
        return Array.isArray(given) ? given.every(check) : !given || check(given);
      },
    ];
  });
  return checks.length > 0 ? (message) => checks.every((check) => check(message)) : undefined;
}

const enumChecks = new Map(RECORD_TYPES.map((type) => [type, enumCheckOf(type)]));

export const hasKnownEnumValues = ({ type, body }: LogRecord): boolean => enumChecks.get(type)?.(body) ?? true;
