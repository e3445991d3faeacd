import { advanceFollower, type FollowerPlace } from '../../ingest/deciders/followers.js';
import type { LogRecord } from '../../log/record.js';
import { followers } from '../../projections/views/followers.js';
import { BackgroundWorker, type Homeserver } from './homeserver.js';

/** How many records that needed nothing done are looked at again after a restart, at most. */
const MAX_UNRECORDED = 1000;

/** Returns a promise only for a record that it has something to do about. */
export type Reaction = (server: Homeserver, record: LogRecord, cursor: FollowerPlace) => Promise<unknown> | undefined;

/** A worker on the leader that reacts to each record in turn, and carries on after a restart where it stopped. */
export function defineFollower(name: string, react: Reaction): BackgroundWorker {
  return new BackgroundWorker(name, 'leader', async (server, signal) => {
    let recorded = (await server.views.get(followers, [name])) ?? 0;
    for await (const records of server.views.follow(recorded + 1, signal)) {
      for (const record of records) {
        const reacting = react(server, record, { name, through: record.position });
        if (reacting) await reacting;
        if (signal.aborted) return;
      }
      const through = records.at(-1)?.position ?? recorded;
      if (through - recorded < MAX_UNRECORDED) continue;
      await server.submit(advanceFollower, { name, through });
      recorded = through;
    }
  });
}
