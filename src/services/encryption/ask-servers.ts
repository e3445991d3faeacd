import { MatrixError } from '../../matrix/errors.js';
import { isUserId, serverOf } from '../../matrix/identifiers.js';
import { asObject, type Json, type JsonObject, setOwn } from '../../matrix/json.js';
import type { Homeserver } from '../context/homeserver.js';
import { FederationClient } from '../peers/client.js';

const DEFAULT_TIMEOUT_MS = 10_000;
const MIN_TIMEOUT_MS = 1000;
const MAX_TIMEOUT_MS = 60_000;
const SERVERS_AT_ONCE = 32;
const MAX_ANSWER_BYTES = 16 * 1024 * 1024;

interface Question {
  readonly path: string;
  /** The member of the body that has the users. */
  readonly member: string;
  /** By user. Local users and malformed IDs are passed over. */
  readonly wanted: Readonly<Record<string, Json>>;
  readonly timeoutMs: number | undefined;
}

/** Asks each server about its own users, within one time limit for all. Returns the `failures` for the client. */
export async function askServers(
  server: Homeserver,
  { path, member, wanted, timeoutMs = DEFAULT_TIMEOUT_MS }: Question,
  onAnswer: (answer: JsonObject, userIds: readonly string[]) => void,
): Promise<JsonObject> {
  const byServer = new Map<string, JsonObject>();
  for (const [userId, value] of Object.entries(wanted)) {
    if (!isUserId(userId) || server.isLocal(userId)) continue;
    const users = byServer.get(serverOf(userId)) ?? {};
    users[userId] = value;
    byServer.set(serverOf(userId), users);
  }
  const failures: JsonObject = {};
  const deadlineMs = Date.now() + Math.min(Math.max(timeoutMs, MIN_TIMEOUT_MS), MAX_TIMEOUT_MS);
  const waiting = byServer.entries();
  const work = async (): Promise<void> => {
    for (const [destination, users] of waiting) {
      try {
        const leftMs = deadlineMs - Date.now();
        if (leftMs <= 0) throw new MatrixError(504, 'M_UNKNOWN', 'There was no time left to ask this server');
        const answer = await server.service(FederationClient).request({
          destination,
          method: 'POST',
          path,
          body: { [member]: users },
          timeoutMs: leftMs,
          maxBytes: MAX_ANSWER_BYTES,
          // A server that is back must be heard at once, or its users get messages that they cannot read.
          ignoreBackoff: true,
        });
        onAnswer(asObject(answer) ?? {}, Object.keys(users));
      } catch (error) {
        if (!(error instanceof MatrixError)) throw error;
        setOwn(failures, destination, { status: error.status, message: error.message });
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(byServer.size, SERVERS_AT_ONCE) }, work));
  return failures;
}
