import { LEFTOVERS, releaseLeftovers } from '../../ingest/deciders/followers.js';
import type { LogRecord } from '../../log/record.js';
import { inboxLeftovers } from '../../projections/views/to-device.js';
import { defineFollower } from '../../services/context/follower.js';
import { BackgroundWorker, type Homeserver } from '../../services/context/homeserver.js';
import { announceDeviceLists } from '../../services/encryption/announce.js';
import { dropUnfollowedLists } from '../../services/encryption/remote-devices.js';
import { pause } from '../../support/waiting.js';

const SWEEP_EVERY_MS = 3_600_000;

export const deviceListAnnouncer = defineFollower('device lists', announceDeviceLists);

async function releaseAll(server: Homeserver, signal: AbortSignal): Promise<void> {
  for (const column of LEFTOVERS) {
    while (!signal.aborted && (await server.views.scan(column, { limit: 1 })).length > 0)
      await server.submit(releaseLeftovers, null);
  }
}

/** Whether a message is for a device that had gone by then. */
async function cameTooLate({ views }: Homeserver, records: readonly LogRecord[]): Promise<boolean> {
  const queued = records.filter(({ type }) => type === 'ToDeviceQueued').map(({ position }) => [position] as const);
  return queued.length > 0 && (await views.getMany(inboxLeftovers, queued)).includes(true);
}

/** Makes the messages, key backups and pushers of removed devices and accounts erasable. */
export const leftoverRelease = new BackgroundWorker('leftovers', 'leader', async (server, signal) => {
  const from = server.views.position + 1;
  await releaseAll(server, signal);
  for await (const records of server.views.follow(from, signal)) {
    const isRemoval = records.some(({ type }) => type === 'DeviceRemoved' || type === 'AccountDeactivated');
    if (isRemoval || (await cameTooLate(server, records))) await releaseAll(server, signal);
  }
});

export const remoteDeviceSweep = new BackgroundWorker('remote devices', 'leader', async (server, signal) => {
  for (await pause(SWEEP_EVERY_MS, signal); !signal.aborted; await pause(SWEEP_EVERY_MS, signal)) {
    await dropUnfollowedLists(server, signal);
  }
});
