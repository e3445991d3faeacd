import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { messageOf, OperatorError } from './operator-error.js';

/** UTF-16 shows in its byte-order mark, or in the zero beside a first character that is ASCII. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

/** Reads a file that a person has saved, whichever Unicode encoding and line ends their editor chose. */
export function readTextFile(file: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    throw new OperatorError(`Cannot read ${file}: ${messageOf(error)}. Check the path and its permissions.`);
  }
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    throw new OperatorError(`${file} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  }
}

export function readYamlFile(file: string): unknown {
  const text = readTextFile(file);
  try {
    return parse(text);
  } catch (error) {
    // The first line has the place. The rest quotes the file, which may hold secrets.
    throw new OperatorError(`${file} is not valid YAML: ${messageOf(error).split('\n')[0]?.replace(/:$/, '.')}`);
  }
}
