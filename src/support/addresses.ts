import { isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';

/** One IPv6 customer has a whole /64 to choose addresses from. What is no IPv6 address stays as it is. */
export function networkOf(who: string): string {
  if (who[0] === '@' || !isIPv6(who) || !ipaddr.isValid(who)) return who;
  const address = ipaddr.process(who);
  return address instanceof ipaddr.IPv6 ? address.parts.slice(0, 4).join(':') : address.toString();
}

/** Roughly the block that one provider hands its addresses out of: a /16 of IPv4, or a /32 of IPv6. */
export function providerOf(ip: string): string {
  if (!ipaddr.isValid(ip)) return ip;
  const address = ipaddr.process(ip);
  return address instanceof ipaddr.IPv6 ? address.parts.slice(0, 2).join(':') : address.octets.slice(0, 2).join('.');
}
