import { TLSSocket } from 'node:tls';
import { isServerName } from '../../matrix/identifiers.js';
import type { RouteRequest } from '../modules/route.js';

/**
 * The server's public address, with no slash at its end. Without `public_base_url` it is where the request was sent,
 * which the sender chooses: good for an answer to that sender, and never for a link that goes to someone else.
 */
export function baseUrlOf({ server, raw: { headers, socket } }: Pick<RouteRequest, 'server' | 'raw'>): string {
  const configured = server.settings.public_base_url;
  if (configured) return configured.replace(/\/+$/, '');
  const host = isServerName(headers.host) ? headers.host : server.serverName;
  // A name that reaches a plain listener has come through a proxy that ends TLS.
  const isDirect = !(socket instanceof TLSSocket) && /^(localhost|[\d.]+|\[.*\])(:\d+)?$/.test(host);
  return `${isDirect ? 'http' : 'https'}://${host}`;
}
