import ipaddr from 'ipaddr.js';
import { OperatorError } from '../../support/operator-error.js';

type Address = ipaddr.IPv4 | ipaddr.IPv6;

const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3');

/** The IPv4 address that a mapped or NAT64 address leads to, or else the address itself. */
function unwrap(address: Address): Address {
  const isNat64 = address.kind() === 'ipv6' && address.match(ipaddr.parseCIDR('64:ff9b::/96'));
  return isNat64 || address.range() === 'ipv4Mapped' ? ipaddr.fromByteArray(address.toByteArray().slice(12)) : address;
}

/** Returns the test of whether this server may connect to an address: a public one, or one in the given ranges. */
export function addressGuard(allowedRanges: readonly string[]): (address: string) => boolean {
  const allowed = allowedRanges.map((range) => {
    if (ipaddr.isValidCIDR(range)) return ipaddr.parseCIDR(range);
    throw new OperatorError(`federation.allowed_ranges has ${range}, which is no address range such as 10.0.0.0/8`);
  });
  return (text) => {
    if (!ipaddr.isValid(text)) return false;
    const address = unwrap(ipaddr.parse(text));
    if (allowed.some((range) => range[0].kind() === address.kind() && address.match(range))) return true;
    return address.range() === 'unicast' && (address.kind() === 'ipv4' || address.match(GLOBAL_IPV6));
  };
}
