import { readdirSync } from 'node:fs';
import { join, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

/** The code files under a folder, by their path without the extension, in a fixed order. */
export function codeFilesIn(folder: URL): Map<string, URL> {
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .map((file) => file.replaceAll(sep, '/'))
    .filter((file) => /(?<!\.d)\.(?:ts|m?js)$/.test(file))
    .sort();
  return new Map(files.map((file) => [file.replace(/\.\w+$/, ''), pathToFileURL(join(fileURLToPath(folder), file))]));
}

/** Every instance of a class that the files under a folder export. Adding a file is all it takes to add one. */
export async function discover<T>(folder: URL, kind: abstract new (...args: never[]) => T): Promise<T[]> {
  const found = new Set<T>();
  for (const file of codeFilesIn(folder).values()) {
    for (const value of Object.values(await import(file.href))) if (value instanceof kind) found.add(value);
  }
  return [...found];
}
