import { newRecord } from '../../log/record.js';
import { backupLeftovers } from '../../projections/views/key-backups.js';
import { pushLeftovers } from '../../projections/views/push.js';
import { inboxLeftovers } from '../../projections/views/to-device.js';
import { defineCommand } from '../command.js';

const RELEASES_PER_RECORD = 5000;

export const LEFTOVERS = [inboxLeftovers, backupLeftovers, pushLeftovers];

/** A follower's place. A command that it submits records this with its effect, so that neither is without the other. */
export interface FollowerPlace {
  readonly name: string;
  readonly through: number;
}

export const advanceFollower = defineCommand('follower.advance', async (decision, cursor: FollowerPlace) => {
  decision.append(newRecord('FollowerAdvanced', cursor));
});

export const releaseLeftovers = defineCommand('leftovers.release', async (decision, _: null) => {
  await decision.lock('leftovers');
  const scans = await Promise.all(LEFTOVERS.map((one) => decision.views.scan(one, { limit: RELEASES_PER_RECORD })));
  const releases = scans.flat().map(({ key }) => key[0]);
  if (releases.length > 0) decision.append(newRecord('LeftoversReleased', {}, { releases }));
});
