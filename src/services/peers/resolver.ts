import type { SrvRecord } from 'node:dns';
import { Resolver as DnsResolver } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { LRUCache } from 'lru-cache';

const CACHE_MS = 60_000;
const EMPTY_CACHE_MS = 5000;
const MAX_NAMES = 10_000;

function parseHosts(text: string): Map<string, string[]> {
  const hosts = new Map<string, string[]>();
  for (const line of text.toLowerCase().split('\n')) {
    const [address = '', ...names] = line.replace(/#.*/, '').trim().split(/\s+/);
    if (isIP(address)) for (const name of names) hosts.set(name, [...(hosts.get(name) ?? []), address]);
  }
  return hosts;
}

/** Remembers answers, and lets callers that ask at the same time share one question. */
function cached<T>(ask: (name: string) => Promise<T[]>): (name: string) => Promise<T[]> {
  const answers = new LRUCache<string, Promise<T[]>>({ max: MAX_NAMES, ttl: CACHE_MS });
  return (name) => {
    const known = answers.get(name);
    if (known) return known;
    const answer: Promise<T[]> = ask(name).then((records) => {
      if (records.length === 0) answers.set(name, answer, { ttl: EMPTY_CACHE_MS });
      return records;
    });
    answers.set(name, answer);
    return answer;
  };
}

/**
 * Reads the hosts file, then asks DNS on the event loop. The system's own lookup would block a thread of libuv's
 * small pool for each slow name, and the log needs that pool to make writes durable.
 */
export class Resolver {
  /** This and `services` give an empty list for a name that has no such records, or when DNS fails. */
  readonly addresses: (hostname: string) => Promise<readonly string[]>;
  readonly services: (name: string) => Promise<readonly SrvRecord[]>;

  constructor(
    readonly dns = new DnsResolver({ timeout: 2000, tries: 2 }),
    hostsFile = '/etc/hosts',
  ) {
    const none = (): never[] => [];
    const hosts = cached(async (file) => [parseHosts(await readFile(file, 'utf8').catch(() => ''))]);
    this.addresses = cached(async (hostname) => {
      const listed = (await hosts(hostsFile))[0]?.get(hostname.toLowerCase().replace(/\.$/, ''));
      return (
        listed ?? (await Promise.all([dns.resolve4(hostname).catch(none), dns.resolve6(hostname).catch(none)])).flat()
      );
    });
    this.services = cached((name) => dns.resolveSrv(name).catch(none));
  }

  close(): void {
    this.dns.cancel();
  }
}
