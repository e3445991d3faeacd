import { hash } from 'node:crypto';
import { type Commit, sealCommit } from '../../src/log/commit.js';
import { openLog } from '../../src/log/open.js';
import { newRecord } from '../../src/log/record.js';
import { atEnd } from '../support/scratch.js';

export const never = new AbortController().signal;

export async function opened(url, options?) {
  const log = await openLog(url, options);
  atEnd(() => log.close());
  return log;
}

/** Commits that continue from a tip, with one, two and three records in turn. */
export function commitsAfter(tip, count, erasable = 'text') {
  const commits: Commit[] = [];
  for (let index = 0; index < count; index++) {
    const records = Array.from({ length: 1 + (index % 3) }, (_, at) =>
      newRecord('WriterAnnounced', { address: `record ${at}` }, { erasable: at === 0 ? erasable : undefined }),
    );
    commits.push(sealCommit(commits.at(-1) ?? tip, records, 1000));
  }
  return commits;
}

/** Short enough to compare, yet it differs if any byte does. */
export const brief = (commits) =>
  commits.map(({ firstPosition, position, bytes }) => `${firstPosition}-${position} ${hash('sha1', bytes)}`);

export const tipOf = ({ position, chainHash }) => `${position} ${Buffer.from(chainHash).toString('hex')}`;

export async function readAll(log, from = 1) {
  const commits: Commit[] = [];
  for await (const batch of log.read(from)) {
    if (batch.length === 0) throw new Error('A batch is empty');
    commits.push(...batch);
  }
  return commits;
}

/** Collects what `follow` gives until it is stopped. */
export function following(log, from) {
  const controller = new AbortController();
  const commits: Commit[] = [];
  const done = (async () => {
    for await (const batch of log.follow(from, controller.signal)) commits.push(...batch);
  })();
  return {
    commits,
    stop() {
      controller.abort();
      return done;
    },
  };
}
