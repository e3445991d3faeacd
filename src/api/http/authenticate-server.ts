import { canonicalJson } from '../../matrix/canonical-json.js';
import { MatrixError } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { verifySignature } from '../../matrix/signing.js';
import { parseXMatrix, requestText } from '../../matrix/x-matrix.js';
import { Backoffs } from '../../services/peers/backoff.js';
import { Keyring } from '../../services/peers/keyring.js';
import { federatesWith, notFederating } from '../../services/peers/server-lists.js';
import type { RouteRequest, ServerCaller } from '../modules/route.js';

const MAX_SIGNATURES = 4;

const unauthorised = (message: string): MatrixError => new MatrixError(401, 'M_UNAUTHORIZED', message);

export type ServerVerifier = (body: JsonObject | undefined) => Promise<ServerCaller>;

/** A server with several keys sends a header for each, and one good signature is enough. */
export async function serverVerifier({ server, raw }: RouteRequest): Promise<ServerVerifier> {
  const claims = (raw.headersDistinct.authorization ?? [])
    .slice(0, MAX_SIGNATURES)
    .flatMap((one) => parseXMatrix(one) ?? []);
  const origin = claims[0]?.origin;
  if (origin === undefined) throw unauthorised('The request has no well-formed X-Matrix authorisation');
  const destination = server.serverName;
  if (origin === destination) throw unauthorised('This server takes no federation requests from itself');
  if (!federatesWith(server.settings, origin)) throw notFederating(origin);
  if (claims.some((claim) => (claim.destination ?? destination) !== destination)) {
    throw unauthorised('The request is meant for another server');
  }

  const unsigned = (): MatrixError => unauthorised(`The request is not signed with a present key of ${origin}`);
  const candidates: { signature: string; publicKey: string }[] = [];
  for (const { keyId, signature } of claims.filter((claim) => claim.origin === origin)) {
    const publicKey = await server.service(Keyring).requestKey(origin, keyId);
    if (publicKey !== undefined) candidates.push({ signature, publicKey });
  }
  if (candidates.length === 0) throw unsigned();

  return async (body) => {
    const contentJson = body && canonicalJson(body);
    const text = requestText(origin, { method: raw.method ?? 'GET', uri: raw.url ?? '', destination, contentJson });
    if (!candidates.some(({ signature, publicKey }) => verifySignature(text, signature, publicKey))) throw unsigned();
    await server.service(Backoffs).clear(origin);
    return { origin };
  };
}
