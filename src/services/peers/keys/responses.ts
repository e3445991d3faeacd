import { recordServerKeys } from '../../../ingest/deciders/federation.js';
import { canonicalJson } from '../../../matrix/canonical-json.js';
import { unavailable } from '../../../matrix/errors.js';
import type { JsonObject } from '../../../matrix/json.js';
import { isSelfSigned, keysIn } from '../../../matrix/server-keys.js';
import { earlierKeyResponses, serverKeys } from '../../../projections/views/server-keys.js';
import type { Homeserver } from '../../context/homeserver.js';
import { isOwnShortage } from '../guarded-http.js';

export const MAX_RESPONSE_BYTES = 64 * 1024;
const REPEAT_MS = 3_600_000;

/** A fetch that failed because this server is stopping, or has no sockets left, says nothing about the key. */
export function throwIfOwnFault(server: Homeserver, error: unknown): void {
  if (server.stopping.aborted || isOwnShortage(error)) throw unavailable('Keys cannot be fetched just now');
}

async function isRecorded({ views }: Homeserver, serverName: string, response: JsonObject): Promise<boolean> {
  const known = await views.get(serverKeys, [serverName]);
  if (!known) return false;
  const text = canonicalJson(response);
  if (canonicalJson(known.response) === text) return Date.now() - known.fetchedMs < REPEAT_MS;
  // A notary repeats old responses for ever.
  const keys = keysIn(response, 0).map(({ keyId }) => [serverName, keyId] as const);
  const isOver = Number(response.valid_until_ts) < Date.now();
  return isOver && (await views.getMany(earlierKeyResponses, keys)).some((old) => old && canonicalJson(old) === text);
}

/** Puts a response in the log, if its server has signed it and it is news. */
export async function recordResponse(
  server: Homeserver,
  serverName: string,
  response: JsonObject,
  notary = '',
): Promise<void> {
  const responseJson = canonicalJson(response);
  if (Buffer.byteLength(responseJson) > MAX_RESPONSE_BYTES || !isSelfSigned(response, serverName)) return;
  if (await isRecorded(server, serverName, response)) return;
  await server.submit(recordServerKeys, { serverName, responseJson, notary });
}
