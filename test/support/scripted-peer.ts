import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request as httpsRequest } from 'node:https';
import FindMyWay from 'find-my-way';
import { canonicalJson } from '../../src/matrix/canonical-json.js';
import { parseJson } from '../../src/matrix/parse-json.js';
import { SigningKey, signedText } from '../../src/matrix/signing.js';
import { authority } from './certificates.js';
import { atEnd, freePort } from './scratch.js';

/** For a handler's answer other than a 200 with JSON. A string or bytes are sent as they are. */
export const reply = (status, body: unknown = {}, headers = {}) => ({ [REPLY]: true, status, body, headers });
const REPLY = Symbol('reply');

const isRaw = (body) => typeof body === 'string' || body instanceof Uint8Array;

function parseIfJson(bytes) {
  try {
    return parseJson(bytes);
  } catch {
    return bytes.length === 0 ? undefined : bytes.toString();
  }
}

/** Another homeserver, as far as a test scripts it. It publishes its key and takes transactions by itself. */
export class ScriptedPeer {
  /** All that it was asked: `{ method, url, params, query, headers, servername, body, bytes }`. */
  requests = [];
  /** The bodies of the transactions that the built-in route took, each with its `txnId`. */
  transactions = [];
  key: SigningKey;
  readonly #router = FindMyWay({ ignoreTrailingSlash: true, maxParamLength: 4096 });
  readonly #server;

  constructor(
    readonly name: string,
    readonly port: number,
    tls,
  ) {
    this.key = new SigningKey(name, 'ed25519:peer', randomBytes(32));
    this.#server = createServer(tls, (request, response) => {
      this.#serve(request, response).catch(() => response.destroy());
    });
    this.#server.keepAliveTimeout = 120_000;
    this.route('GET', '/_matrix/key/v2/server', () => this.keyResponse());
    this.takeTransactions();
  }

  /** It listens on 127.0.0.1, and is named after that and its port unless `name` is given. */
  static async start({ name = '', tls = authority.issue() } = {}) {
    const port = await freePort();
    const peer = new ScriptedPeer(name || `127.0.0.1:${port}`, port, tls);
    await peer.resume();
    atEnd(() => peer.stop());
    return peer;
  }

  get pdus() {
    return this.transactions.flatMap(({ pdus = [] }) => pdus);
  }

  get edus() {
    return this.transactions.flatMap(({ edus = [] }) => edus);
  }

  userId = (localpart) => `@${localpart}:${this.name}`;

  keyResponse(changes = {}) {
    return this.key.signJson({
      server_name: this.name,
      valid_until_ts: Date.now() + 86_400_000,
      verify_keys: { [this.key.keyId]: { key: this.key.publicKey } },
      old_verify_keys: {},
      ...changes,
    });
  }

  /** Adds or replaces a route. The path may have `:name` parts. The handler returns JSON or a `reply`. */
  route(method, path, handler) {
    this.#router.off(method, path);
    this.#router.on(method, path, () => {}, { handler });
  }

  /** Puts the built-in route for transactions back. `before` may hold one up, or refuse it by returning a `reply`. */
  takeTransactions(before = (_request): unknown => undefined) {
    this.route('PUT', '/_matrix/federation/v1/send/:txnId', async (request) => {
      const refusal = await before(request);
      if (refusal?.[REPLY]) return refusal;
      this.transactions.push({ ...request.body, txnId: request.params.txnId });
      return { pdus: {} };
    });
  }

  signature(destination, method, uri, content?) {
    return this.key.sign(signedText({ method, uri, origin: this.name, destination, content }));
  }

  /** A signed request to a server named 127.0.0.1:PORT, or to a thing with such a `name`. Never throws for a status. */
  async request(to, method, uri, body?, headers = {}) {
    const destination = to.name ?? to;
    const signature = this.signature(destination, method, uri, isRaw(body) ? parseIfJson(Buffer.from(body)) : body);
    const authorization = `X-Matrix origin="${this.name}",destination="${destination}",key="${this.key.keyId}",sig="${signature}"`;
    const request = httpsRequest({
      host: '127.0.0.1',
      port: destination.split(':')[1],
      method,
      path: uri,
      ca: authority.cert,
      agent: false,
      headers: { authorization, ...headers },
    });
    request.end(body === undefined || isRaw(body) ? body : canonicalJson(body));
    const [response] = await once(request, 'response');
    request.on('error', () => {});
    const bytes = Buffer.concat(await response.toArray());
    return { status: response.statusCode, headers: response.headers, bytes, body: parseIfJson(bytes) };
  }

  /** The body of a 200. Throws for any other status. */
  async ok(to, method, uri, body?) {
    const response = await this.request(to, method, uri, body);
    if (response.status !== 200) throw new Error(`${method} ${uri}: ${response.status} ${response.bytes}`);
    return response.body;
  }

  sendTransaction(to, { pdus = [], edus = [] }, txnId = randomUUID()) {
    const body = { origin: this.name, origin_server_ts: Date.now(), pdus, edus };
    return this.ok(to, 'PUT', `/_matrix/federation/v1/send/${txnId}`, body);
  }

  async resume() {
    await once(this.#server.listen(this.port, '127.0.0.1'), 'listening');
  }

  async stop() {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    // Again and again, since a connection that is still in its handshake is not yet one that it would close.
    const closing = setInterval(() => this.#server.closeAllConnections(), 5);
    await closed;
    clearInterval(closing);
  }

  async #serve(incoming, response) {
    const { method, url, headers, socket } = incoming;
    const bytes = Buffer.concat(await incoming.toArray());
    const [path, query] = url.split('?');
    const found = this.#router.find(method, path);
    const request = {
      method,
      url,
      params: { ...found?.params },
      query: new URLSearchParams(query),
      headers,
      servername: socket.servername,
      body: parseIfJson(bytes),
      bytes,
    };
    this.requests.push(request);
    const result = found ? await found.store.handler(request) : reply(404, { errcode: 'M_UNRECOGNIZED' });
    const answer = result?.[REPLY] ? result : reply(200, result);
    response.writeHead(answer.status, { 'content-type': 'application/json', ...answer.headers });
    response.end(isRaw(answer.body) ? answer.body : canonicalJson(answer.body));
  }
}
