import type { RemoteDevicesKept } from '../../log/generated/types.js';
import { newRecord } from '../../log/record.js';
import { stringifyJson } from '../../matrix/canonical-json.js';
import { asStreamId, followsOn, withDeviceUpdate, withSigningUpdate } from '../../matrix/device-list.js';
import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import {
  isUpToDate,
  type KeptDevices,
  keptDeviceLists,
  keptDevices,
  lastKeyChange,
} from '../../projections/views/remote-devices.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';

/** Several hundred devices. A longer list is asked for each time. */
export const MAX_KEPT_LIST_BYTES = 256 * 1024;

/** While an older node follows the log nothing is kept, and other servers are asked each time. */
const mayKeep = ({ term }: Decision): boolean => !term.journal.readers?.unreadable.has('RemoteDevicesKept');

async function lockKept(decision: Decision, userId: string): Promise<KeptDevices | undefined> {
  await decision.lock(userId);
  return decision.views.get(keptDevices, [userId]);
}

function keep(decision: Decision, body: RemoteDevicesKept, erasable: string, earlier: KeptDevices | undefined): void {
  decision.append(newRecord('RemoteDevicesKept', body, { erasable, releases: earlier ? [earlier.position] : [] }));
}

interface Fetched {
  readonly userId: string;
  readonly listJson: string;
  readonly streamId: number;
  readonly askedAt: number;
}

export const keepRemoteDevices = defineCommand('remote_devices.keep', async (decision, fetched: Fetched) => {
  const { userId, listJson, streamId, askedAt } = fetched;
  const earlier = await lockKept(decision, userId);
  // An update that crossed the answer may or may not be in it.
  const stale = (await lastKeyChange(decision.views, userId)) > askedAt;
  if (!mayKeep(decision) || (earlier && (stale || earlier.askedAt > askedAt))) return;
  keep(decision, { userId, fetchedStreamId: streamId, streamId, askedAt, stale }, listJson, earlier);
});

interface Update {
  readonly userId: string;
  readonly kind: 'device' | 'signing';
  readonly contentJson: string;
}

/** Notes that a user's keys have changed, and changes their list. After a gap that is the best there is, but stale. */
export const updateRemoteDevices = defineCommand('remote_devices.update', async (decision, input: Update) => {
  const { userId, kind } = input;
  const kept = await lockKept(decision, userId);
  decision.append(newRecord('RemoteKeysChanged', { userId }));
  const list = await decision.views.get(keptDeviceLists, [userId]);
  if (!kept || !list || !mayKeep(decision)) return;
  const update = parseJson(input.contentJson) as JsonObject;
  const streamId = kind === 'device' ? (asStreamId(update.stream_id) ?? 0) : kept.streamId;
  if (kind === 'device' && streamId <= kept.streamId) return;
  const next = (kind === 'device' ? withDeviceUpdate : withSigningUpdate)(list, userId, update);
  const listJson = next && stringifyJson(next);
  if (!listJson || Buffer.byteLength(listJson) > MAX_KEPT_LIST_BYTES) return;
  const { fetchedStreamId, askedAt } = kept;
  const isNext = kind === 'signing' || followsOn(update, fetchedStreamId, kept.streamId);
  const stale = !isNext || !isUpToDate(kept, await lastKeyChange(decision.views, userId));
  keep(decision, { userId, fetchedStreamId, streamId, askedAt, stale }, listJson, kept);
});

export const dropRemoteDevices = defineCommand(
  'remote_devices.drop',
  async (decision, { userId }: { userId: string }) => {
    const kept = await lockKept(decision, userId);
    if (kept && mayKeep(decision))
      decision.append(newRecord('RemoteDevicesDropped', { userId }, { releases: [kept.position] }));
  },
);
