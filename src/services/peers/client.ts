import { canonicalJson } from '../../matrix/canonical-json.js';
import { invalidParam, MatrixError } from '../../matrix/errors.js';
import { isServerName } from '../../matrix/identifiers.js';
import { asObject, asString, type Json, type JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { xMatrixHeader } from '../../matrix/x-matrix.js';
import type { Homeserver } from '../context/homeserver.js';
import { Backoffs, retryAtMs } from './backoff.js';
import { Discovery } from './discovery.js';
import { GuardedHttp, type HttpResponse, isOwnShortage, Unreachable } from './guarded-http.js';
import { federatesWith, mayAskForKeys, notFederating } from './server-lists.js';

const STREAM_TIMEOUT_MS = 300_000;
const MAX_ERROR_CHARACTERS = 500;
/** Someone waits for a request, so it is tried in spite of a back-off until the outage has lasted this long. */
const SHORT_OUTAGE_MS = 60_000;

type QueryValue = string | number | boolean;

export interface FederationRequest {
  readonly destination: string;
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** From `/_matrix` on, with each identifier in it percent-encoded. */
  readonly path: string;
  readonly query?: Readonly<Record<string, QueryValue | readonly QueryValue[] | undefined>> | undefined;
  /** A string is taken to be canonical JSON already. */
  readonly body?: object | string | undefined;
  /** 30 seconds by default, and 5 minutes for a stream. */
  readonly timeoutMs?: number | undefined;
  /** Of the answer. 10 MiB by default. */
  readonly maxBytes?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Tries even a server that has been down for long. */
  readonly ignoreBackoff?: boolean | undefined;
}

/** Another server's refusal. Its 401 becomes a 502, because a client that was passed a 401 would log out. */
export class RemoteError extends MatrixError {
  constructor(
    readonly destination: string,
    readonly remoteStatus: number,
    readonly body: JsonObject,
  ) {
    const isPassedOn = remoteStatus >= 400 && remoteStatus < 600 && remoteStatus !== 401;
    super(
      isPassedOn ? remoteStatus : 502,
      (isPassedOn && asString(body.errcode)?.slice(0, MAX_ERROR_CHARACTERS)) || 'M_UNKNOWN',
      asString(body.error)?.slice(0, MAX_ERROR_CHARACTERS) ?? `${destination} answered with status ${remoteStatus}`,
      typeof body.room_version === 'string' ? { room_version: body.room_version } : {},
    );
  }
}

function uriOf({ path, query = {} }: FederationRequest): string {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => `${encodeURIComponent(name)}=${encodeURIComponent(value)}`),
  );
  return pairs.length === 0 ? path : `${path}?${pairs.join('&')}`;
}

function jsonIn(bytes: Buffer): Json | undefined {
  try {
    return parseJson(bytes);
  } catch {
    return undefined;
  }
}

/** A server may close an idle connection just as we use it. That is no outage, and worth a second try. */
function wasCutOff(error: unknown): boolean {
  const cause = error instanceof Unreachable ? (error.cause as NodeJS.ErrnoException | undefined) : undefined;
  return ['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'].includes(cause?.code ?? '');
}

/** Signed requests to other homeservers. Both methods throw a `RemoteError` for a refusal, and otherwise a 502. */
export class FederationClient {
  constructor(readonly server: Homeserver) {}

  /** The answer's JSON, which is an object or an array. Nothing else about it is checked. */
  request<Answer extends Json = JsonObject>(request: FederationRequest): Promise<Answer> {
    return this.#call(request, async (response) => {
      const answer = jsonIn(await response.bytes());
      if (asObject(answer) || Array.isArray(answer)) return answer as Answer;
      throw new MatrixError(502, 'M_UNKNOWN', `${request.destination} did not answer with JSON`);
    });
  }

  stream(request: FederationRequest): Promise<HttpResponse> {
    return this.#call({ ...request, timeoutMs: request.timeoutMs ?? STREAM_TIMEOUT_MS }, async (response) => response);
  }

  async #call<T>(request: FederationRequest, read: (response: HttpResponse) => Promise<T>): Promise<T> {
    const { destination } = request;
    if (!isServerName(destination)) throw invalidParam('That is no server name');
    const mayAsk = request.path.startsWith('/_matrix/key/') ? mayAskForKeys : federatesWith;
    if (!mayAsk(this.server.settings, destination)) throw notFederating(destination);
    const health = this.server.service(Backoffs);
    if (!request.ignoreBackoff) {
      const [backoff, nowMs] = [await health.of(destination), Date.now()];
      if (nowMs < retryAtMs(backoff) && nowMs - backoff.failureMs > SHORT_OUTAGE_MS) throw new Unreachable(destination);
    }
    try {
      const response = await this.#send(request).catch((error: unknown) =>
        request.method !== 'POST' && wasCutOff(error) ? this.#send(request) : Promise.reject(error),
      );
      if (response.status >= 300) {
        const body = await response.bytes().then(jsonIn, () => undefined);
        throw new RemoteError(destination, response.status, asObject(body) ?? {});
      }
      const result = await read(response);
      await health.clear(destination);
      return result;
    } catch (error) {
      // A 5xx with no errcode comes from a proxy whose homeserver is gone.
      const isDown =
        error instanceof RemoteError ? error.remoteStatus >= 500 && !error.body.errcode : error instanceof Unreachable;
      const isOurDoing = request.signal?.aborted || this.server.stopping.aborted || isOwnShortage(error);
      if (isDown && !isOurDoing) await health.failed(destination);
      throw error;
    }
  }

  async #send(request: FederationRequest): Promise<HttpResponse> {
    const { destination, method, body, timeoutMs, maxBytes, signal } = request;
    const { origin, hostHeader, locate } = await this.server.service(Discovery).find(destination);
    const uri = uriOf(request);
    const contentJson = typeof body === 'object' ? canonicalJson(body) : body;
    const headers = {
      host: hostHeader,
      authorization: xMatrixHeader(this.server.signingKey, { method, uri, destination, contentJson }),
      ...(contentJson !== undefined && { 'content-type': 'application/json' }),
    };
    return this.server
      .service(GuardedHttp)
      .exchange(origin, uri, { method, headers, body: contentJson, timeoutMs, maxBytes, signal }, locate)
      .catch((error: Error) => Promise.reject(new Unreachable(destination, error.cause ?? error)));
  }
}
