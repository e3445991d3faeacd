import { readFile } from 'node:fs/promises';
import { replaceFile } from '../../support/durable-files.js';
import type { PositionSet } from '../../support/position-set.js';
import { type Commit, decodeCommit } from '../commit.js';
import { withoutParts } from '../entries.js';
import { LogDamagedError } from '../errors.js';
import { encodeFrames, parseFrame } from './frame.js';
import { listSegments, segmentPath } from './segments.js';

export interface Rewritten {
  readonly erased: number;
  /** Positions that lie in the newest segment, which is left alone. */
  readonly waiting: number;
  readonly newestSegment: number;
}

const partsIn = (commits: readonly Commit[]): number =>
  commits.reduce((sum, { entries }) => sum + entries.filter(({ erasable }) => erasable.length > 0).length, 0);

async function rewriteSegment(path: string, firstPosition: number, due: PositionSet): Promise<number> {
  const bytes = await readFile(path);
  const commits: Commit[] = [];
  for (let at = 0; at < bytes.length; ) {
    const frame = parseFrame(bytes, at);
    // New checksums over damaged bytes would hide the damage.
    if (frame.is !== 'whole') {
      const position = (commits.at(-1)?.position ?? firstPosition - 1) + 1;
      throw new LogDamagedError(position, `${path} is damaged at byte ${at}. Use engram restore`);
    }
    commits.push(decodeCommit(frame.payload));
    at = frame.end;
  }
  const kept = commits.map((commit) => withoutParts(commit, due));
  const erased = partsIn(commits) - partsIn(kept);
  if (erased > 0) await replaceFile(path, encodeFrames(kept));
  return erased;
}

/**
 * Removes erasable parts from the sealed segments that hold them. Each file is replaced by a rename, so a crash leaves
 * it old or new, and a reader that has it open reads on in the old one.
 */
export async function rewriteSegments(
  folder: string,
  due: PositionSet,
  signal?: AbortSignal,
  fromPosition = 1,
): Promise<Rewritten> {
  const segments = listSegments(folder);
  let [erased, waiting, index, done] = [0, 0, 0, -1];
  for (const position of due) {
    if (position < fromPosition) continue;
    while (position >= (segments[index + 1] ?? Number.POSITIVE_INFINITY)) index++;
    const segment = segments[index] as number;
    if (index === segments.length - 1) waiting++;
    else if (index > done) {
      signal?.throwIfAborted();
      erased += await rewriteSegment(segmentPath(folder, segment), segment, due);
      done = index;
    }
  }
  return { erased, waiting, newestSegment: segments.at(-1) ?? 1 };
}
