import { MatrixError } from '../../../matrix/errors.js';
import { turnBudget } from '../../../support/turn-budget.js';
import type { Homeserver } from '../../context/homeserver.js';
import { FederationClient, type FederationRequest } from '../../peers/client.js';
import { JsonSplitter } from './json-splitter.js';

const MAX_STATE_BYTES = 200 * 1024 * 1024;
const STATE_TIMEOUT_MS = 180_000;

/** An answer that holds a room's state, cut up as it arrives, since parsing it whole would stall the server. */
export async function requestLarge(server: Homeserver, request: FederationRequest): Promise<JsonSplitter> {
  const limits = { maxBytes: MAX_STATE_BYTES, timeoutMs: STATE_TIMEOUT_MS };
  const { body } = await server.service(FederationClient).stream({ ...limits, ...request });
  const splitter = new JsonSplitter();
  try {
    for await (const chunk of body) {
      splitter.write(chunk);
      await turnBudget.spent();
    }
  } catch {
    throw new MatrixError(502, 'M_UNKNOWN', `The answer of ${request.destination} was cut short or too large`);
  }
  return splitter;
}
