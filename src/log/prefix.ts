import type { Commit } from './commit.js';
import type { Log } from './log.js';

/** As `Log.read`, but ends with the last commit that lies wholly at or before a position, and reads no further. */
export async function* readThrough(
  log: Pick<Log, 'read'>,
  from: number,
  through: number,
): AsyncGenerator<Commit[], void> {
  if (from > through) return;
  for await (const commits of log.read(from)) {
    const wanted = commits.filter(({ position }) => position <= through);
    if (wanted.length > 0) yield wanted;
    if ((commits.at(-1) as Commit).position >= through) return;
  }
}
