import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

/** Only the last hop is the word of our own proxy. */
const lastHop = (header: string | string[] | undefined): string =>
  String(header ?? '')
    .split(',')
    .findLast((hop) => hop.trim() !== '') ?? '';

/** Proxies write an address bare, with a port, in brackets, in quotes, with a zone, or as IPv4 within IPv6. */
function addressIn(hop: string): string | undefined {
  const text = (/(?:^|;)\s*for=([^;]*)/i.exec(hop)?.[1] ?? hop).replaceAll('"', '').trim();
  const bare = /^\[(.*)\](?::\w+)?$/.exec(text)?.[1] ?? (isIP(text) ? text : text.replace(/:\w+$/, ''));
  const address = bare.replace(/%.*/, '');
  return isIP(address) && ipaddr.isValid(address) ? ipaddr.process(address).toString() : undefined;
}

/** The client's address as a reverse proxy reports it, in one spelling. Undefined if it reports none. */
export const forwardedAddress = (headers: IncomingHttpHeaders): string | undefined =>
  addressIn(lastHop(headers['x-forwarded-for'] ?? headers.forwarded));
