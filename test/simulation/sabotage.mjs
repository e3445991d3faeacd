// Faults that no server can survive. A sabotaged network also says that it has delivered transactions, and has not.
import { appendFileSync } from 'node:fs';
import { sealCommit } from '../../dist/log/commit.js';
import { encodeFrames } from '../../dist/log/embedded/frame.js';
import { listSegments, segmentPath } from '../../dist/log/embedded/segments.js';
import { newRecord } from '../../dist/log/record.js';
import { setNote } from './users.mjs';

export async function lieAboutFlush(user) {
  const { host } = user;
  host.disk.lies = true;
  await setNote(user, 'never flushed');
  host.crash({ cutsPower: true });
  host.disk.lies = false;
  await host.start();
}

/** Takes cells from a stopped server's views, and adds a commit from another chain to its log. */
export async function tamper({ tables, stopped: { log } }) {
  tables.families.get('accounts').clear();
  const elsewhere = { position: (await log.tip()).position, chainHash: Buffer.alloc(32) };
  const forged = sealCommit(elsewhere, [newRecord('LeftoversReleased', {})], Date.now());
  appendFileSync(segmentPath(log.folder, listSegments(log.folder).at(-1)), encodeFrames([forged]));
}
