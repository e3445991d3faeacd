import { canonicalJson } from '../../matrix/canonical-json.js';
import { MatrixError } from '../../matrix/errors.js';
import { asArray, asObject, type JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import type { PusherDetails } from '../../projections/views/push.js';
import type { Homeserver } from '../context/homeserver.js';
import { GuardedHttp } from '../peers/guarded-http.js';

const TIMEOUT_MS = 15_000;
const MAX_ANSWER_BYTES = 64 * 1024;

/** `refused` is about this push, and `rejected` about the pushkey. Only `failed` is worth trying again. */
export type PushOutcome = 'delivered' | 'refused' | 'rejected' | 'failed';

function rejectedKeys(answer: Buffer): unknown[] {
  try {
    return asArray(asObject(parseJson(answer))?.rejected);
  } catch {
    return [];
  }
}

export async function callGateway(
  server: Homeserver,
  { data, pushkey, app_id: appId }: PusherDetails,
  notification: JsonObject,
  signal: AbortSignal,
): Promise<PushOutcome> {
  try {
    const { status, bytes } = await server.service(GuardedHttp).request(data.url as string, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: canonicalJson({ notification }),
      timeoutMs: TIMEOUT_MS,
      maxBytes: MAX_ANSWER_BYTES,
      signal,
    });
    const answer = await bytes();
    if (status < 300) return rejectedKeys(answer).includes(pushkey) ? 'rejected' : 'delivered';
    server.logger.info({ appId, status }, 'A push gateway did not take a push');
    return status >= 500 || status === 408 || status === 429 ? 'failed' : 'refused';
  } catch (error) {
    if (!(error instanceof MatrixError)) throw error;
    if (error.status !== 403) return 'failed';
    server.logger.warn({ appId }, 'A push gateway has a private address that federation.allowed_ranges does not list');
    return 'refused';
  }
}
