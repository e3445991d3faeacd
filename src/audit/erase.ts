import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { EmbeddedLog } from '../log/embedded/embedded-log.js';
import { rewriteSegments } from '../log/embedded/rewrite.js';
import type { Log } from '../log/log.js';
import type { Projections } from '../projections/projections.js';
import { tryFileLock } from '../support/file-lock.js';
import { loadBookmark, saveBookmark } from './bookmark.js';
import { type PlanOptions, planErasure } from './erasure-plan.js';

const RETRY_MS = 100;
const BOOKMARK_FILE = 'erased.json';

/** Which releases are due. */
export interface Due extends Omit<PlanOptions, 'after'> {
  readonly releasedByMs: number;
}

export interface LogErasure {
  readonly erased: number;
  /** Due positions in the segment that another process is writing. */
  readonly waiting: number;
}

async function lockFolder(folder: string, signal: AbortSignal | undefined): Promise<() => void> {
  for (;;) {
    const unlock = tryFileLock(join(folder, 'erase.lock'));
    if (unlock) return unlock;
    await sleep(RETRY_MS, undefined, { signal });
  }
}

/** The position up to which every release has been carried out. */
export async function erasedThrough(log: Log): Promise<number> {
  return log instanceof EmbeddedLog ? (await loadBookmark(join(log.folder, BOOKMARK_FILE), log)).position : 0;
}

/** For a log whose files are replaced by others, which may still hold what was erased from these. */
export const forgetErasures = (folder: string): void => rmSync(join(folder, BOOKMARK_FILE), { force: true });

/** Removes the parts that are due from the log's files. Undefined for an engine whose records cannot be changed. */
export async function eraseFromLog(log: Log, { releasedByMs, ...options }: Due): Promise<LogErasure | undefined> {
  if (!(log instanceof EmbeddedLog)) return undefined;
  const unlock = await lockFolder(log.folder, options.signal);
  try {
    const bookmark = join(log.folder, BOOKMARK_FILE);
    const after = await loadBookmark(bookmark, log);
    const { due, through } = await planErasure(log, releasedByMs, { ...options, after });
    const sealed = await rewriteSegments(log.folder, due, options.signal);
    let { erased, waiting } = sealed;
    if (waiting > 0 && (await log.seal())) {
      const newest = await rewriteSegments(log.folder, due, options.signal, sealed.newestSegment);
      erased += newest.erased;
      waiting = newest.waiting;
    }
    if (waiting === 0 && through !== after) await saveBookmark(bookmark, through);
    return { erased, waiting };
  } finally {
    unlock();
  }
}

/**
 * A view drops a part when it is released, but RocksDB keeps old values until it compacts their files. This compacts
 * them, if a release has become due since the last time. Returns whether it did.
 */
export async function eraseFromViews(views: Projections, { releasedByMs, ...options }: Due): Promise<boolean> {
  const { log, folder } = views.options;
  const unlock = await lockFolder(folder, options.signal);
  try {
    const bookmark = join(folder, BOOKMARK_FILE);
    const after = await loadBookmark(bookmark, log);
    const { due, through } = await planErasure(log, releasedByMs, { ...options, after });
    const behind = due.size > 0 ? await scrub(views, through.position, options.signal) : undefined;
    if (behind) throw behind;
    if (through !== after) await saveBookmark(bookmark, through);
    return due.size > 0;
  } finally {
    unlock();
  }
}

/** A view that has stopped still holds what it should have dropped. Its failure is returned, and spares no other. */
async function scrub(views: Projections, position: number, signal?: AbortSignal): Promise<Error | undefined> {
  while (views.projectors.some((projector) => projector.position < position && !projector.failure)) {
    await sleep(RETRY_MS, undefined, { signal });
  }
  await views.store.scrub();
  return views.projectors.find((projector) => projector.position < position)?.failure;
}

export interface Erasure {
  readonly log: LogErasure | undefined;
  readonly viewsCompacted: boolean;
}

/** The log goes first, so that a view rebuilt afterwards cannot bring a part back. */
export async function erase(views: Projections, due: Due): Promise<Erasure> {
  return { log: await eraseFromLog(views.options.log, due), viewsCompacted: await eraseFromViews(views, due) };
}
