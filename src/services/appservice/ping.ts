import { MatrixError } from '../../matrix/errors.js';
import { messageOf } from '../../support/operator-error.js';
import type { Homeserver } from '../context/homeserver.js';
import type { AppService } from './app-service.js';
import { callService, reachedTopic, ServiceTimeout } from './requests.js';

const TIMEOUT_MS = 30_000;
const MAX_QUOTED_CHARACTERS = 4096;

/** Returns how long the service took, in milliseconds. */
export async function ping(
  server: Homeserver,
  service: AppService,
  body: object,
  signal: AbortSignal,
): Promise<number> {
  if (!service.url) throw new MatrixError(400, 'M_URL_NOT_SET', 'The application service has no URL');
  const startMs = performance.now();
  const request = { method: 'POST', path: '/ping', body, timeoutMs: TIMEOUT_MS, signal } as const;
  const { ok, status, text } = await callService(service, request).catch((error) => {
    if (error instanceof ServiceTimeout) throw new MatrixError(504, 'M_CONNECTION_TIMEOUT', error.message);
    throw new MatrixError(502, 'M_CONNECTION_FAILED', messageOf(error));
  });
  if (!ok) {
    const extra = { status, body: text.slice(0, MAX_QUOTED_CHARACTERS) };
    throw new MatrixError(502, 'M_BAD_STATUS', `The application service answered with status ${status}`, extra);
  }
  server.bus.publish(reachedTopic, service.id);
  return Math.round(performance.now() - startMs);
}
