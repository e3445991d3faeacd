import type { Settings } from '../../config/settings.js';
import { forbidden, type MatrixError } from '../../matrix/errors.js';
import { matchesGlob } from '../../matrix/glob.js';
import { splitServerName } from '../../matrix/server-name.js';

function partsOf(name: string): { host: string; port: number | undefined } {
  const { host, port } = splitServerName(name.toLowerCase());
  // To DNS, a dot at the end names the same host.
  return { host: host.replace(/\.+$/, ''), port };
}

/** A pattern may have `*` and `?` in its host. One with no port covers all of that host's. */
export function isListed(patterns: readonly string[], serverName: string): boolean {
  if (patterns.length === 0) return false;
  const { host, port } = partsOf(serverName);
  return patterns.map(partsOf).some((pattern) => (pattern.port ?? port) === port && matchesGlob(pattern.host, host));
}

/** Whether the operator's allow list and deny list let this server deal with another. */
export function federatesWith({ federation, server_name }: Settings, serverName: string): boolean {
  const { allowed_servers: allowed, denied_servers: denied } = federation;
  if (serverName === server_name) return true;
  return !isListed(denied, serverName) && (allowed === undefined || isListed(allowed, serverName));
}

/** A trusted key server may be asked for keys without being on the allow list. */
export const mayAskForKeys = (settings: Settings, serverName: string): boolean =>
  settings.federation.trusted_key_servers.includes(serverName)
    ? !isListed(settings.federation.denied_servers, serverName)
    : federatesWith(settings, serverName);

export const notFederating = (serverName: string): MatrixError =>
  forbidden(`This server does not federate with ${serverName}`);
