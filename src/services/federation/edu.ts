import { existsSync } from 'node:fs';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { MatrixError } from '../../matrix/errors.js';
import { isObject, type JsonObject } from '../../matrix/json.js';
import { discover } from '../../support/discover.js';
import { Topic } from '../context/bus.js';
import type { Homeserver, Service } from '../context/homeserver.js';

export const MAX_EDUS_PER_TRANSACTION = 100;

/** Every handler exported from `edus/` is used. The content comes from another server, and is not checked. */
export class EduHandler {
  constructor(
    readonly type: string,
    readonly handle: (server: Homeserver, origin: string, content: JsonObject) => Promise<unknown> | unknown,
  ) {}
}

const eduHandlers: Service<Promise<EduHandler[]>> = async () => {
  const folder = new URL('../../api/inbound/edus/', import.meta.url);
  return existsSync(folder) ? discover(folder, EduHandler) : [];
};

/**
 * Handles a transaction's EDUs in order. One that is malformed, unknown or refused is skipped. If the writer is
 * unavailable this rejects, so that the origin sends the transaction again and no message is lost.
 */
export async function receiveEdus(server: Homeserver, origin: string, edus: unknown): Promise<void> {
  if (!Array.isArray(edus) || edus.length === 0) return;
  const handlers = await server.use(eduHandlers);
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

export type EduAudience = { readonly roomId: string } | { readonly destinations: readonly string[] };

export const ephemeralEdus = new Topic<{ readonly audience: EduAudience; readonly json: string }>('federation.edu');

export const eduJson = (type: string, contentJson: string): string =>
  `{"content":${contentJson},"edu_type":${JSON.stringify(type)}}`;

/** Sends an EDU that may be lost: it survives neither a restart nor more than a short outage. */
export function sendEphemeralEdu(server: Homeserver, audience: EduAudience, type: string, content: JsonObject): void {
  server.bus.publish(ephemeralEdus, { audience, json: eduJson(type, canonicalJson(content)) });
}
