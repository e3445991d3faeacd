import { firstAnswer } from '../../support/first-answer.js';
import type { Homeserver } from '../context/homeserver.js';
import { Backoffs } from './backoff.js';
import { federatesWith } from './server-lists.js';

const MAX_CONSIDERED = 1000;
const MAX_ASKED = 20;
const HEAD_START_MS = 400;

/** The servers in their order, but with those that are known to be down at the end. */
export async function livingFirst(server: Homeserver, names: readonly string[]): Promise<string[]> {
  const backoffs = await Promise.all(names.map((name) => server.service(Backoffs).of(name)));
  const having = (isDown: boolean): string[] =>
    names.filter((_, index) => Boolean(backoffs[index]?.failureMs) === isDown);
  return [...having(false), ...having(true)];
}

/** The first answer that any of the servers gives. One that hangs is given a head start, and is not waited for. */
export async function firstLiving<Answer>(
  server: Homeserver,
  names: readonly string[],
  ask: (destination: string) => Promise<Answer | undefined>,
): Promise<Answer | undefined> {
  const ordered = await livingFirst(
    server,
    names.filter((name) => federatesWith(server.settings, name)).slice(0, MAX_CONSIDERED),
  );
  return firstAnswer(ordered.slice(0, MAX_ASKED), ask, HEAD_START_MS);
}
