import { newRecord } from '../../log/record.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { invalidParam } from '../../matrix/errors.js';
import { sha256 } from '../../matrix/signing.js';
import { type PusherDetails, type PushProgress, pushers, pushkeyUsers } from '../../projections/views/push.js';
import { defineCommand } from '../command.js';
import { lockLiveSession } from '../live-session.js';

const MAX_PUSHERS = 100;

export const pushkeyDigest = (appId: string, pushkey: string): string => sha256(JSON.stringify([appId, pushkey]));

interface NewPusher {
  readonly userId: string;
  readonly deviceId: string;
  readonly details: PusherDetails;
  /** Other users keep their pushers with this pushkey. */
  readonly append: boolean;
}

export const setPusher = defineCommand('pusher.set', async (decision, input: NewPusher) => {
  const { userId, deviceId, details } = input;
  const { views } = decision;
  const keyDigest = pushkeyDigest(details.app_id, details.pushkey);
  await decision.lock(`pushkey ${keyDigest}`);
  await lockLiveSession(decision, userId, deviceId);
  const before = await views.get(pushers, [userId, keyDigest]);
  if (!before && (await views.scan(pushers, { prefix: [userId] })).length >= MAX_PUSHERS)
    throw invalidParam(`A user may have ${MAX_PUSHERS} pushers at most`);
  for (const { key, value: position } of input.append ? [] : await views.scan(pushkeyUsers, { prefix: [keyDigest] })) {
    if (key[1] !== userId)
      decision.append(newRecord('PusherRemoved', { userId: key[1], keyDigest }, { releases: [position] }));
  }
  const erasable = canonicalJson(details);
  // Apps set their pusher at every start, which must not drop the pushes that wait for it.
  if (before?.deviceId === deviceId && canonicalJson(before.details) === erasable) return;
  const releases = before && [before.position];
  decision.append(newRecord('PusherSet', { userId, keyDigest, deviceId }, { erasable, releases }));
});

/** With a position, only the pusher that was set there. */
export const removePusher = defineCommand(
  'pusher.remove',
  async (decision, { userId, keyDigest, position }: { userId: string; keyDigest: string; position?: number }) => {
    await decision.lock(`pushkey ${keyDigest}`);
    await decision.lock(userId);
    const pusher = await decision.views.get(pushers, [userId, keyDigest]);
    if (!pusher || (position ?? pusher.position) !== pusher.position) return;
    decision.append(newRecord('PusherRemoved', { userId, keyDigest }, { releases: [pusher.position] }));
  },
);

export const recordPushProgress = defineCommand('push.progress', async (decision, progress: PushProgress) => {
  const backlogs = progress.backlogs.map(([pusher, from]) => ({ pusher, from }));
  decision.append(newRecord('PushesDelivered', { through: progress.through, backlogs }));
});
