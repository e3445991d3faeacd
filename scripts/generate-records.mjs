// Compiles proto/ to static code and strict types in src/log/generated.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import protobuf from 'protobufjs';
import pbjs from 'protobufjs-cli/pbjs.js';

const OUT = 'src/log/generated';
const SCALARS = { string: 'string', bool: 'boolean', bytes: 'Uint8Array' };
const OMITTED = ['create', 'verify', 'convert', 'delimited', 'typeurl', 'comments', 'service'];

const files = readdirSync('proto', { recursive: true })
  .filter((file) => file.endsWith('.proto'))
  .map((file) => file.replaceAll('\\', '/'))
  .sort();
const root = new protobuf.Root();
root.resolvePath = (_origin, target) => `proto/${target}`;
const engram = root.loadSync(files).resolveAll().lookup('engram');

const nameOf = (type) => type.fullName.replace('.engram.', '').replaceAll('.', '');

function member(field) {
  const type = field.resolvedType ? nameOf(field.resolvedType) : (SCALARS[field.type] ?? 'number');
  if (field.map) throw new Error(`${field.fullName}: use a repeated message, since a map loses keys such as __proto__`);
  if (field.repeated) return `${field.name}: ${type}[];`;
  const nullable = field.resolvedType instanceof protobuf.Type || field.partOf;
  return `${field.name}: ${type}${nullable ? ' | null' : ''};`;
}

function declare(type) {
  const name = nameOf(type);
  if (type instanceof protobuf.Enum) {
    const values = `export const ${name} = ${JSON.stringify({ ...type.values })} as const;`;
    return [values, `export type ${name} = (typeof ${name})[keyof typeof ${name}];`];
  }
  return [
    `export interface ${name} { ${type.fieldsArray.map(member).join(' ')} }`,
    ...type.nestedArray.flatMap(declare),
  ];
}

/** For each message its fields, with the message or enum that each holds, and for each enum its values. */
function schemaOf(type) {
  if (type instanceof protobuf.Enum) return [[nameOf(type), { ...type.values }]];
  const fields = type.fieldsArray.map(({ name, resolvedType }) => [name, resolvedType ? nameOf(resolvedType) : '']);
  return [[nameOf(type), Object.fromEntries(fields)], ...type.nestedArray.flatMap(schemaOf)];
}

const schema = JSON.stringify(Object.fromEntries(engram.nestedArray.flatMap(schemaOf)));
const records = engram.nestedArray
  .filter((type) => type instanceof protobuf.Type && type.filename.startsWith('proto/records/'))
  .map(nameOf);
const types = [
  ...engram.nestedArray.flatMap(declare),
  `export interface RecordBodies { ${records.map((name) => `${name}: ${name};`).join(' ')} }`,
  `export const RECORD_TYPES: readonly (keyof RecordBodies)[] = ${JSON.stringify(records)};`,
  `export const SCHEMA: { [name: string]: { [member: string]: string | number } } = ${schema};`,
];

const flags = ['-t', 'static', '--es6', '--force-number', '-p', 'proto', ...OMITTED.map((part) => `--no-${part}`)];
const code = await promisify(pbjs.main)([...flags, ...files.map((file) => `proto/${file}`)]);
const codecs = [
  '// @ts-nocheck',
  "import $protobuf from 'protobufjs/minimal.js';",
  // Positions and times fit a double, so 64-bit fields decode to plain numbers.
  '$protobuf.util.Long = null;',
  '$protobuf.configure();',
  'export const skipped = { fields: 0 };',
  // The checking reader builds each string from pieces, and checksums cover these bytes already.
  code
    .replace('export const engram', 'const engram')
    .replaceAll('.stringVerify()', '.string()')
    .replaceAll('reader.skipType(', 'skipped.fields++, reader.skipType('),
  'export const codecs: unknown = $root.engram;',
];

mkdirSync(OUT, { recursive: true });
writeFileSync(`${OUT}/types.ts`, `${types.join('\n')}\n`);
writeFileSync(`${OUT}/codecs.ts`, `${codecs.join('\n')}\n`);
