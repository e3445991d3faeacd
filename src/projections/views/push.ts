import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import type { Customisation } from '../../matrix/push/rules.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { Leftovers } from '../leftovers.js';
import { defineView } from '../view.js';

export interface StoredRules {
  readonly customisation: Customisation;
  /** Of the record that holds them. */
  readonly position: number;
}

/** As the client API shows it. */
export type PusherDetails = {
  readonly kind: 'http';
  readonly app_id: string;
  readonly pushkey: string;
  readonly app_display_name: string;
  readonly device_display_name: string;
  readonly profile_tag?: string | undefined;
  readonly lang: string;
  readonly data: JsonObject;
};

export interface Pusher {
  readonly details: PusherDetails;
  readonly deviceId: string;
  readonly position: number;
  readonly setAtMs: number;
}

export interface PushProgress {
  readonly through: number;
  readonly backlogs: readonly (readonly [pusher: number, from: number])[];
}

export const pushRules = new Column<[userId: string], StoredRules>('push_rules', { cacheBytes: 2 * 1024 * 1024 });
export const pushers = new Column<[userId: string, keyDigest: string], Pusher>('pushers');
/** The position of each pusher's record, by its app ID and pushkey. */
export const pushkeyUsers = new Column<[keyDigest: string, userId: string], number>('pushkey_users', { cacheBytes: 0 });
export const pushProgress = new Column<[worker: 'http'], PushProgress>('push_progress');
export const pushLeftovers = new Leftovers('push');

function removePusher(draft: Draft, userId: string, keyDigest: string): void {
  draft.delete(pushers, [userId, keyDigest]);
  draft.delete(pushkeyUsers, [keyDigest, userId]);
}

/** Without a device, all of the user's pushers go. */
async function abandonPushers(draft: Draft, userId: string, deviceId?: string): Promise<void> {
  for (const { key, value } of await draft.scan(pushers, { prefix: [userId] })) {
    if (deviceId !== undefined && value.deviceId !== deviceId) continue;
    removePusher(draft, ...key);
    pushLeftovers.add(draft, value.position);
  }
}

export const pushView = defineView({
  name: 'push',
  version: 1,
  columns: [pushRules, pushers, pushkeyUsers, pushProgress, pushLeftovers],
  records: [
    'PushRulesSet',
    'PusherSet',
    'PusherRemoved',
    'PushesDelivered',
    'DeviceRemoved',
    'AccountDeactivated',
    'LeftoversReleased',
  ],
  async fold(record, draft) {
    const { type, body, position, timeMs, erasable = '{}' } = record;
    switch (type) {
      case 'PushRulesSet':
        return draft.put(pushRules, [body.userId], { customisation: parseJson(erasable) as Customisation, position });
      case 'PusherSet': {
        const details = parseJson(erasable) as PusherDetails;
        draft.put(pushkeyUsers, [body.keyDigest, body.userId], position);
        const pusher = { details, deviceId: body.deviceId, position, setAtMs: timeMs };
        return draft.put(pushers, [body.userId, body.keyDigest], pusher);
      }
      case 'PusherRemoved':
        return removePusher(draft, body.userId, body.keyDigest);
      case 'PushesDelivered': {
        const backlogs = body.backlogs.map(({ pusher, from }) => [pusher, from] as const);
        return draft.put(pushProgress, ['http'], { through: body.through, backlogs });
      }
      case 'DeviceRemoved':
        return abandonPushers(draft, body.userId, body.deviceId);
      case 'AccountDeactivated': {
        const rules = await draft.get(pushRules, [body.userId]);
        if (rules) pushLeftovers.add(draft, rules.position);
        draft.delete(pushRules, [body.userId]);
        return abandonPushers(draft, body.userId);
      }
      case 'LeftoversReleased':
        return pushLeftovers.fold(record, draft);
    }
  },
});
