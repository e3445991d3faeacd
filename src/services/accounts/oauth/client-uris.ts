// The specification's rules for the URIs that a client registers. They are applied to the text as it was given, since
// a URL parser forgives what they forbid: it drops a default port, and reads a backslash as a slash.

const LOOPBACK = /^(http:\/\/(?:localhost|127\.0\.0\.1|\[::1\]))(:\d{1,5})?(?=[/?]|$)/;

const parse = (uri: string): URL | null => (/^[\x21-\x5b\x5d-\x7e]+$/.test(uri) ? URL.parse(uri) : null);

/** The host of an `https` URI that has no user or password, and a name that DNS could hold. */
export function httpsHostOf(uri: string): string | undefined {
  return /^https:\/\/[^/?#@]{1,259}([/?#]|$)/.test(uri) ? parse(uri)?.hostname : undefined;
}

/** Whether this is an `https` URI on the client's host or a subdomain of it. */
export function isUnder(uri: string, clientHost: string): boolean {
  const host = httpsHostOf(uri);
  return host !== undefined && (host === clientHost || host.endsWith(`.${clientHost}`));
}

function hasPrivateScheme(uri: string, clientHost: string): boolean {
  // The dot keeps out `javascript:` and its like, which a host of one label would give.
  const scheme = /^([a-z][a-z\d+-]*\.[a-z\d+.-]+):(?!\/\/)/i.exec(uri)?.[1]?.toLowerCase();
  return scheme !== undefined && `${scheme}.`.startsWith(`${clientHost.split('.').reverse().join('.')}.`);
}

export function isValidRedirectUri(uri: string, clientHost: string, isNative: boolean): boolean {
  if (uri.includes('#') || !parse(uri)) return false;
  if (isUnder(uri, clientHost)) return true;
  const loopback = LOOPBACK.exec(uri);
  return isNative && (loopback ? loopback[2] === undefined : hasPrivateScheme(uri, clientHost));
}

/** Character for character, but a loopback URI may have any port. */
export const isRegistered = (uri: string, registered: readonly string[]): boolean =>
  parse(uri) !== null && registered.includes(uri.replace(LOOPBACK, '$1'));
