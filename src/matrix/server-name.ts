export interface ServerAddress {
  /** An IPv6 address keeps its brackets. */
  readonly host: string;
  readonly port: number | undefined;
  readonly isIpLiteral: boolean;
}

export function splitServerName(serverName: string): ServerAddress {
  const [, host = serverName, port] = /^(.*):(\d+)$/.exec(serverName) ?? [];
  // A name that ends in a number, such as 0x7f.1, is an IPv4 address to every URL parser.
  const isIpLiteral = host.startsWith('[') || /(^|\.)(\d+|0x[0-9a-f]*)\.?$/i.test(host);
  return { host, port: port === undefined ? undefined : Number(port), isIpLiteral };
}
