import type { RoomVersion } from '../room-versions.js';
import { AuthGraph, type Fork, type ResolutionSource } from './graph.js';
import { resolveV1 } from './v1.js';
import { resolveV2 } from './v2.js';

/** The changes that turn the unconflicted state into the resolved one. Every conflicted slot is among them. */
export async function resolveState(
  version: RoomVersion,
  forks: readonly Fork[],
  source: ResolutionSource,
): Promise<Map<string, string | undefined>> {
  const resolve = version.stateResolution === 'v1' ? resolveV1 : resolveV2;
  const resolved = await resolve(version, forks, new AuthGraph(source));
  const changes = new Map<string, string | undefined>();
  for (const fork of forks) for (const slot of fork.keys()) changes.set(slot, undefined);
  for (const [slot, { eventId }] of resolved) {
    if ((await source.unconflicted(slot)) === undefined) changes.set(slot, eventId);
  }
  return changes;
}
