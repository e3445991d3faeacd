import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { errorCode } from '../../support/operator-error.js';

/** A segment file is named after its first position. */
export const segmentPath = (folder: string, firstPosition: number): string =>
  join(folder, `${String(firstPosition).padStart(16, '0')}.seg`);

/** The first positions of a folder's segments, in order. */
export function listSegments(folder: string): number[] {
  try {
    return readdirSync(folder)
      .filter((name) => /^\d{16}\.seg$/.test(name))
      .sort()
      .map((name) => Number.parseInt(name, 10));
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return [];
    throw error;
  }
}
