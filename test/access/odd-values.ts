import { ExactNumber, isObject, setOwn } from '../../src/matrix/json.js';

/** None of these is an address, and the tests' resolver knows none of them. */
export const ODD_TEXTS = [
  ...['', ' ', '\0', 'a\0b\x01', '\r\nx: y', '__proto__', 'constructor', 'toString', '%', '../x', '*', '{}', 'null'],
  ...['@', '@:', '!', '$', '#', '@a:nowhere.test', '@\0:nowhere.test', '!a:nowhere.test', '#a:nowhere.test', '$a'],
  'x'.repeat(3000),
  // Whatever length it is cut to, one of these two is cut inside a pair.
  '𝒜'.repeat(300),
  `a${'𝒜'.repeat(300)}`,
];

export const ODD_NUMERALS = ['0', '-1', '1.5', '1e3', 'NaN', '9007199254740991', '9007199254740993', '9'.repeat(400)];

export const ODD_TOKENS = [
  ...['s1_0', 't1_0_0', 's1_9007199254740991', 's1_1_9007199254740991_9007199254740991_9_9007199254740991'],
  ...['t1_9007199254740991_9007199254740991', 't1_0_0_9007199254740991_9007199254740991'],
];

const nested = (depth) => (depth === 0 ? {} : { x: nested(depth - 1) });

const ODD_JSON = [
  ...[undefined, null, true, false, 0, -1, 2 ** 32, Number.MAX_SAFE_INTEGER, Number.MIN_SAFE_INTEGER],
  ...['1.5', '1e+300', '18446744073709551616'].map((text) => new ExactNumber(text)),
  ...[[], [null], [[]], ['x', 1], {}, { toString: 1, valueOf: 1, length: -1 }, JSON.parse('{"__proto__":{"x":1}}')],
  ...[nested(250), nested(500), 'y'.repeat(70_000), `a${'𝒜'.repeat(2500)}`],
  ...ODD_TEXTS,
];

/** Numbers reach keys and unsigned fields, so these are tried in every run. */
const EXTREMES = [-1, Number.MAX_SAFE_INTEGER];

/** Every way to get one thing in a JSON value wrong: a value replaced or left out, or a member renamed. */
export function* mutationsOf(value, isWhole = true) {
  if (!isWhole)
    for (const odd of ODD_JSON) yield { make: () => odd, always: typeof value === 'number' && EXTREMES.includes(odd) };
  if (!Array.isArray(value) && !isObject(value)) return;
  for (const [key, child] of Object.entries(value)) {
    const changed = (name, to) => {
      if (Array.isArray(value)) return value.with(Number(key), to ?? null);
      const { [key]: _, ...copy } = value;
      if (to !== undefined) setOwn(copy, name, to);
      return copy;
    };
    for (const inner of mutationsOf(child, false)) yield { ...inner, make: () => changed(key, inner.make()) };
    if (Array.isArray(value)) continue;
    for (const name of ODD_TEXTS) yield { make: () => changed(name, child) };
  }
}

/** A value of the schema's form, with every optional member. */
export function sampleOf(schema) {
  if ('const' in schema) return schema.const;
  if (schema.anyOf) return sampleOf(schema.anyOf[0]);
  if (schema.type === 'array') return [schema.items].flat().map(sampleOf);
  if (schema.type !== 'object') return { integer: 1, number: 1, boolean: false }[schema.type] ?? 'x';
  const members = Object.entries(schema.properties ?? {});
  const others = Object.values(schema.patternProperties ?? {}).map((member) => ['x', member]);
  return Object.fromEntries([...members, ...others].map(([name, member]) => [name, sampleOf(member)]));
}
