import type { SrvRecord } from 'node:dns';
import type { IncomingHttpHeaders } from 'node:http';
import { LRUCache } from 'lru-cache';
import { isServerName } from '../../matrix/identifiers.js';
import { asObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { splitServerName } from '../../matrix/server-name.js';
import { atMost } from '../../support/at-most.js';
import type { Homeserver } from '../context/homeserver.js';
import type { Locate } from './connector.js';
import { GuardedHttp } from './guarded-http.js';
import { Resolver } from './resolver.js';

const DEFAULT_PORT = 8448;
const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const FIRST_RETRY_MS = 15_000;
const MAX_SRV_TARGETS = 4;
const MAX_FAILURES_WITH_OLD_ANSWER = 10;

/** How to reach a server. */
export interface Target {
  /** Its host is the name that the certificate must have. */
  readonly origin: string;
  readonly hostHeader: string;
  /** Set when SRV records choose where to connect. */
  readonly locate: Locate | undefined;
}

interface Delegation {
  readonly to: string | undefined;
  readonly expiresMs: number;
  readonly failures: number;
}

function lifetimeMs({ 'cache-control': control = '', expires }: IncomingHttpHeaders): number {
  const maxAge = /\bno-(store|cache)\b/i.test(control) ? '0' : /\bmax-age="?(\d+)/i.exec(control)?.[1];
  const statedMs = maxAge === undefined ? Date.parse(expires ?? '') - Date.now() : Number(maxAge) * 1000;
  return Number.isNaN(statedMs) ? 24 * HOUR_MS : Math.min(Math.max(statedMs, 5 * MINUTE_MS), 48 * HOUR_MS);
}

/** By priority, and within one at random in proportion to weight. */
function inOrderOfPreference(records: readonly SrvRecord[]): SrvRecord[] {
  return records
    .map((record) => ({ record, draw: -Math.log(1 - Math.random()) / (record.weight || 0.001) }))
    .sort((a, b) => a.record.priority - b.record.priority || a.draw - b.draw)
    .map(({ record }) => record);
}

/** The specification's steps from a server name to a connection. */
export class Discovery {
  readonly #delegations = new LRUCache<string, Delegation>(atMost(20_000));
  readonly #asking = new Map<string, Promise<Delegation>>();

  constructor(readonly server: Homeserver) {}

  async find(serverName: string): Promise<Target> {
    const given = splitServerName(serverName);
    const isFinal = given.isIpLiteral || given.port !== undefined;
    const hostHeader = (isFinal ? undefined : (await this.#delegation(given.host)).to) ?? serverName;
    const { host, port, isIpLiteral } = splitServerName(hostHeader);
    if (!isIpLiteral && port === undefined) return { origin: `https://${host}`, hostHeader, locate: this.#locate };
    return { origin: `https://${host}:${port ?? DEFAULT_PORT}`, hostHeader, locate: undefined };
  }

  readonly #locate: Locate = async (hostname) => {
    const dns = this.server.service(Resolver);
    const answers = await Promise.all(
      ['_matrix-fed', '_matrix'].map((name) => dns.services(`${name}._tcp.${hostname}`)),
    );
    const records = answers.find((answer) => answer.length > 0);
    if (!records) return [{ hostname, port: DEFAULT_PORT }];
    return inOrderOfPreference(records.filter(({ name }) => name !== '' && name !== '.'))
      .slice(0, MAX_SRV_TARGETS)
      .map(({ name, port }) => ({ hostname: name, port }));
  };

  #delegation(host: string): Promise<Delegation> | Delegation {
    const known = this.#delegations.get(host);
    if (known && known.expiresMs > Date.now()) return known;
    const asking = this.#asking.get(host) ?? this.#ask(host, known).finally(() => this.#asking.delete(host));
    this.#asking.set(host, asking);
    return asking;
  }

  async #ask(host: string, known: Delegation | undefined): Promise<Delegation> {
    const failures = (known?.failures ?? 0) + 1;
    const retryMs = Date.now() + Math.min(FIRST_RETRY_MS * 2 ** (failures - 1), HOUR_MS);
    // A web server that is down for a while should not cut off the homeserver that it points to.
    const fallback = failures <= MAX_FAILURES_WITH_OLD_ANSWER ? known?.to : undefined;
    let delegation: Delegation = { to: fallback, expiresMs: retryMs, failures };
    try {
      const limits = { timeoutMs: 10_000, maxBytes: 50 * 1024 };
      const response = await this.server
        .service(GuardedHttp)
        .request(`https://${host}/.well-known/matrix/server`, limits);
      if (response.status < 500) delegation = { ...delegation, to: undefined };
      const to = asObject(parseJson(await response.bytes()))?.['m.server'];
      if (response.status === 200 && response.url.protocol === 'https:' && isServerName(to)) {
        delegation = { to, expiresMs: Date.now() + lifetimeMs(response.headers), failures: 0 };
      }
    } catch (err) {
      this.server.logger.debug({ err, host }, 'No delegation was found');
    }
    this.#delegations.set(host, delegation);
    return delegation;
  }
}
