import { Resolver } from '../../src/services/peers/resolver.js';
import { authority } from './certificates.js';
import { freePort } from './scratch.js';
import { TestServer } from './server.js';

/** An entry for `options.services`: a resolver that knows these records and asks nobody. */
export const fixedDns = (addresses = {}, services = {}) => [
  Resolver,
  () => ({ addresses: async (name) => addresses[name] ?? [], services: async (name) => services[name] ?? [] }),
];

/** The configuration of a server named 127.0.0.1:PORT, with HTTP for clients first and TLS on that port second. */
export async function federatedConfig({ federation = {}, ...config }: Record<string, unknown> = {}) {
  const { ca, ...tls } = authority.issueFiles();
  const name = `127.0.0.1:${await freePort()}`;
  return {
    server_name: name,
    listeners: [{ bind: `127.0.0.1:${await freePort()}` }, { bind: name, tls }],
    ...config,
    federation: {
      ca_file: ca,
      allowed_ranges: ['127.0.0.0/8'],
      min_retry_interval_ms: 100,
      max_retry_interval_ms: 1000,
      ...(federation as object),
    },
  };
}

/** A server that federates with the other test peers, and resolves no names unless `options.services` says so. */
export async function startFederatedServer(config = {}, options: { services?: unknown[]; roles?: string[] } = {}) {
  const services = [fixedDns(), ...(options.services ?? [])];
  return TestServer.start(await federatedConfig(config), { ...options, services });
}
