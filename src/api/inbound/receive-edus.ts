import { MatrixError } from '../../matrix/errors.js';
import { isObject } from '../../matrix/json.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { MAX_EDUS_PER_TRANSACTION } from '../../services/federation/edu.js';
import { discover } from '../../support/discover.js';
import { EduHandler } from './edu-handler.js';

const handlers = await discover(new URL('./edus/', import.meta.url), EduHandler);

/**
 * Handles a transaction's EDUs in order. One that is malformed, unknown or refused is skipped. If the writer is
 * unavailable this rejects, so that the origin sends the transaction again and no message is lost.
 */
export async function receiveEdus(server: Homeserver, origin: string, edus: unknown): Promise<void> {
  if (!Array.isArray(edus) || edus.length === 0) return;
  for (const edu of edus.slice(0, MAX_EDUS_PER_TRANSACTION)) {
    if (!isObject(edu) || !isObject(edu.content)) continue;
    try {
      await handlers.find(({ type }) => type === edu.edu_type)?.handle(server, origin, edu.content);
    } catch (err) {
      if (err instanceof MatrixError && err.status >= 503) throw err;
      server.logger[err instanceof MatrixError ? 'debug' : 'error']({ err, origin }, 'An EDU was skipped');
    }
  }
}
