import { MatrixError } from '../../matrix/errors.js';
import { isUserId, serverOf } from '../../matrix/identifiers.js';
import { asObject, type JsonObject } from '../../matrix/json.js';
import { within } from '../../support/within.js';
import type { Homeserver } from '../context/homeserver.js';
import { Backoffs } from '../peers/backoff.js';
import { FederationClient } from '../peers/client.js';
import { FanOut } from '../peers/fan-out.js';

const DEFAULT_TIMEOUT_MS = 10_000;
const MIN_TIMEOUT_MS = 1000;
const MAX_TIMEOUT_MS = 60_000;
const GRACE_MS = 100;
const MAX_ANSWER_BYTES = 16 * 1024 * 1024;
const NO_TIME_LEFT = new MatrixError(504, 'M_UNKNOWN', 'This server did not answer in time');

/** Local users and malformed IDs are passed over. */
export function remoteUsersByServer(server: Homeserver, userIds: readonly string[]): Map<string, string[]> {
  const byServer = new Map<string, string[]>();
  for (const userId of userIds.filter((id) => isUserId(id) && !server.isLocal(id))) {
    const others = byServer.get(serverOf(userId));
    if (others) others.push(userId);
    else byServer.set(serverOf(userId), [userId]);
  }
  return byServer;
}

export async function askAboutUsers(
  server: Homeserver,
  destination: string,
  question: 'query' | 'claim',
  body: JsonObject,
  timeoutMs: number,
): Promise<JsonObject> {
  const answer = await server.service(FederationClient).request({
    destination,
    method: 'POST',
    path: `/_matrix/federation/v1/user/keys/${question}`,
    body,
    timeoutMs,
    maxBytes: MAX_ANSWER_BYTES,
    // A server that is back must be heard at once, or its users get messages that they cannot read.
    ignoreBackoff: true,
  });
  return asObject(answer) ?? {};
}

/** Asks all the servers at once, those that are not known to be down first. Returns the `failures` for the client. */
export async function askEach(
  server: Homeserver,
  destinations: readonly string[],
  timeoutMs: number | undefined,
  ask: (destination: string, leftMs: number) => Promise<void>,
): Promise<JsonObject> {
  if (destinations.length === 0) return {};
  const limitMs = Math.min(Math.max(timeoutMs ?? DEFAULT_TIMEOUT_MS, MIN_TIMEOUT_MS), MAX_TIMEOUT_MS);
  const deadlineMs = Date.now() + limitMs;
  const failures = new Map(destinations.map((destination) => [destination, NO_TIME_LEFT]));
  const askOne = async (destination: string): Promise<void> => {
    const { failureMs } = await server.service(Backoffs).of(destination);
    try {
      await server.service(FanOut).run(failureMs === 0, async () => {
        if (Date.now() >= deadlineMs) throw NO_TIME_LEFT;
        await ask(destination, deadlineMs - Date.now());
      });
      failures.delete(destination);
    } catch (error) {
      if (!(error instanceof MatrixError)) throw error;
      failures.set(destination, error);
    }
  };
  // Finding a server takes time that its request's own limit does not count.
  await within(limitMs + GRACE_MS, Promise.all(destinations.map(askOne)));
  return Object.fromEntries([...failures].map(([name, { status, message }]) => [name, { status, message }]));
}
