import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { TSchema } from '@sinclair/typebox';
import { type ValueError, ValueErrorType } from '@sinclair/typebox/errors';
import { Value } from '@sinclair/typebox/value';
import { isObject } from '../matrix/json.js';
import { messageOf, OperatorError } from '../support/operator-error.js';
import { readYamlFile } from '../support/text-files.js';
import { type Settings, settingsSchema } from './settings.js';
import { checkSignInSettings } from './sign-in.js';

/** Reads a configuration file. With none, every key has its default. */
export function loadConfig(file: string | undefined): Settings {
  if (file === undefined) return parseConfig({});
  const input = readYamlFile(file) ?? {};
  try {
    return parseConfig(input, dirname(resolve(file)));
  } catch (error) {
    throw new OperatorError(`${file}: ${messageOf(error)}`);
  }
}

/** Checks a configuration, fills in the defaults, and makes its paths absolute from `folder`. */
export function parseConfig(input: unknown, folder = process.cwd()): Settings {
  if (!isObject(input)) throw new OperatorError('The configuration must be a mapping of keys to values.');
  // YAML reads an unquoted 12 as a number, and a key with nothing after it as null.
  const given = Object.fromEntries(Object.entries(structuredClone(input)).filter(([, value]) => value !== null));
  if (typeof given.default_room_version === 'number') given.default_room_version = String(given.default_room_version);
  const settings = Value.Default(settingsSchema, given);
  const error = Value.Errors(settingsSchema, settings).First();
  if (error) throw new OperatorError(describe(error));
  checkSignInSettings(settings as Settings);
  return resolvePaths(settingsSchema, settings, folder) as Settings;
}

export function logUrlOf({ log, data_dir }: Settings): string {
  return log === 'embedded' ? pathToFileURL(join(data_dir, 'log')).href : log;
}

export const viewsFolderOf = ({ data_dir }: Settings): string => join(data_dir, 'views');

function describe({ type, path, schema, message }: ValueError): string {
  const key = JSON.stringify(
    path
      .slice(1)
      .replace(/\/(\d+)/g, '[$1]')
      .replaceAll('/', '.'),
  );
  if (type === ValueErrorType.ObjectAdditionalProperties) {
    return `The key ${key} is unknown. Expected there: ${Object.keys(schema.properties).join(', ')}.`;
  }
  if (type === ValueErrorType.ObjectRequiredProperty) return `The key ${key} is missing.`;
  const choices = schema.anyOf?.map((choice: TSchema) => JSON.stringify(choice.const) ?? choice.type).join(', ');
  const expected = schema.description ?? (choices && `one of ${choices}`) ?? message.replace(/^Expected /, '');
  return `The key ${key} has a wrong value. Expected ${expected}.`;
}

function resolvePaths(schema: TSchema | undefined, value: unknown, folder: string): unknown {
  if (schema?.isPath && typeof value === 'string') return resolve(folder, value);
  if (Array.isArray(value)) return value.map((item) => resolvePaths(schema?.items, item, folder));
  if (!isObject(value) || !schema?.properties) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, resolvePaths(schema.properties[key], item, folder)]),
  );
}
