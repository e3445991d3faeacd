import { setMaxListeners } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { isIP, isIPv6, type LookupFunction, type Socket } from 'node:net';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import type { Agent, buildConnector } from 'undici';
import { onAbort } from '../../support/on-abort.js';
import { messageOf, OperatorError } from '../../support/operator-error.js';
import type { Homeserver } from '../context/homeserver.js';
import { addressGuard } from './address-guard.js';
import { OutboundProxy } from './proxy.js';
import { Resolver } from './resolver.js';
import { isListed } from './server-lists.js';

const CONNECT_TIMEOUT_MS = 10_000;
const CONNECTIONS_PER_ORIGIN = 32;
const MAX_ADDRESSES_TUNNELLED = 4;
const SYSTEM_ROOTS = ['/etc/ssl/certs/ca-certificates.crt', '/etc/pki/tls/certs/ca-bundle.crt', '/etc/ssl/cert.pem'];

export class ForbiddenAddress extends Error {
  constructor(host: string) {
    super(`${host} has no public address, and none in federation.allowed_ranges`);
  }
}

export interface Endpoint {
  readonly hostname: string;
  readonly port: number;
}

/** Where to connect for a host name, in order of preference. The certificate must still be for that name. */
export type Locate = (hostname: string) => Promise<readonly Endpoint[]>;

function readAuthority(file: string): string {
  try {
    const pem = readFileSync(file, 'utf8');
    if (!pem.includes('-----BEGIN CERTIFICATE-----')) throw new Error('it holds no certificate in PEM form');
    return pem;
  } catch (error) {
    throw new OperatorError(`federation.ca_file, ${file}, cannot be used: ${messageOf(error)}`);
  }
}

/** Opens every outbound connection. The guard sees the very addresses that are dialled, so DNS cannot trick it. */
export class Connector {
  readonly #isAllowed: (address: string) => boolean;
  readonly #authorities: string[];
  readonly #stop = new AbortController();
  readonly #proxy: OutboundProxy | undefined;
  #secureContext: SecureContext | undefined;
  #dial: buildConnector.connector | undefined;

  constructor(readonly server: Homeserver) {
    const { allowed_ranges, ca_file, proxy_url } = server.settings.federation;
    this.#isAllowed = addressGuard(allowed_ranges);
    this.#authorities = ca_file === undefined ? [] : [readAuthority(ca_file)];
    this.#proxy = proxy_url === undefined ? undefined : new OutboundProxy(proxy_url);
  }

  async createAgent(locate?: Locate): Promise<Agent> {
    const undici = await import('undici');
    setMaxListeners(0, this.#stop.signal);
    // One context for all connections: parsing the roots takes far longer than a handshake.
    this.#secureContext ??= createSecureContext({ ca: [...rootCertificates, ...systemRoots(), ...this.#authorities] });
    this.#dial ??= undici.buildConnector({
      secureContext: this.#secureContext,
      lookup: lookUpWith((hostname) => this.#allowedAddresses(hostname)),
      autoSelectFamily: true,
      timeout: CONNECT_TIMEOUT_MS,
      maxCachedSessions: 0,
    });
    return new undici.Agent({
      connections: CONNECTIONS_PER_ORIGIN,
      keepAliveTimeout: 30_000,
      connect: (options, callback) =>
        void this.#connect(options, locate).then(
          (socket) => callback(null, socket),
          (error: Error) => callback(error, null),
        ),
    });
  }

  /** Gives up the connections that are still being made. */
  close(): void {
    this.#stop.abort();
  }

  async #connect(options: buildConnector.Options, locate: Locate | undefined): Promise<Socket> {
    if (!locate) return this.#open(options);
    let failure: unknown = new Error(`${options.hostname} says that it has no such service`);
    for (const { hostname, port } of await locate(options.hostname)) {
      try {
        return await this.#open({ ...options, hostname, port: String(port), servername: options.hostname });
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }

  async #open(options: buildConnector.Options): Promise<Socket> {
    const { hostname, protocol, servername } = options;
    if (isIP(hostname) && !this.#isAllowed(hostname)) throw new ForbiddenAddress(hostname);
    if (!this.#proxy) return this.#establish(options);
    const port = Number(options.port) || (protocol === 'https:' ? 443 : 80);
    const name = servername ?? hostname;
    const isExcepted = isListed(
      this.server.settings.federation.proxy_exceptions,
      isIPv6(name) ? `[${name}]:${port}` : `${name}:${port}`,
    );
    if (isExcepted) return this.#establish(options);
    const httpSocket = await this.#tunnel(this.#proxy, hostname, port);
    if (protocol !== 'https:') return httpSocket;
    return this.#establish({ ...options, httpSocket });
  }

  async #tunnel(proxy: OutboundProxy, hostname: string, port: number): Promise<Socket> {
    const addresses = isIP(hostname) ? [hostname] : await this.#allowedAddresses(hostname);
    // The proxy is the operator's own choice, and usually has a private address.
    const lookup = lookUpWith((name) => this.server.service(Resolver).addresses(name));
    const options = { lookup, autoSelectFamily: true, secureContext: this.#secureContext, signal: this.#stop.signal };
    let failure: unknown;
    for (const address of addresses.slice(0, MAX_ADDRESSES_TUNNELLED)) {
      try {
        return await proxy.tunnel(address, port, options);
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }

  #establish(options: buildConnector.Options): Promise<Socket> {
    const { signal } = this.#stop;
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const stopListening = onAbort(signal, () => opening?.destroy(signal.reason));
      const opening = this.#dial?.(options, (...[error, socket]) => {
        stopListening();
        if (error) reject(error);
        else resolve(socket);
      }) as Socket | undefined;
    });
  }

  async #allowedAddresses(hostname: string): Promise<string[]> {
    const addresses = await this.server.service(Resolver).addresses(hostname);
    if (addresses.length === 0) throw new Error(`${hostname} has no address`);
    if (!addresses.some(this.#isAllowed)) throw new ForbiddenAddress(hostname);
    return addresses.filter(this.#isAllowed);
  }
}

function lookUpWith(find: (hostname: string) => Promise<readonly string[]>): LookupFunction {
  return (hostname, _options, callback) => {
    const found = find(hostname).then((addresses) => {
      if (addresses.length === 0) throw new Error(`${hostname} has no address`);
      return addresses.map((address) => ({ address, family: isIP(address) }));
    });
    found.then(
      (addresses) => setImmediate(callback, null, addresses),
      (error: Error) => setImmediate(callback, error, []),
    );
  };
}

function systemRoots(): string[] {
  const files = [process.env.SSL_CERT_FILE ?? SYSTEM_ROOTS.find(existsSync), process.env.NODE_EXTRA_CA_CERTS];
  return files.flatMap((file) => (file && existsSync(file) ? [readFileSync(file, 'utf8')] : []));
}
