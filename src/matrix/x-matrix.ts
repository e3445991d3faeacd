import { canonicalJson } from './canonical-json.js';
import { isServerName } from './identifiers.js';
import type { SigningKey } from './signing.js';

export interface XMatrix {
  readonly origin: string;
  readonly destination: string | undefined;
  readonly keyId: string;
  readonly signature: string;
}

export interface SignedRequest {
  readonly method: string;
  /** The path and query, exactly as they are on the wire. */
  readonly uri: string;
  readonly destination: string;
  /** The body as canonical JSON. */
  readonly contentJson: string | undefined;
}

/** The parameters of an `Authorization` header, or undefined if it is not a well-formed `X-Matrix` one. */
export function parseXMatrix(header: string): XMatrix | undefined {
  const scheme = /^X-Matrix +/i.exec(header);
  if (!scheme) return undefined;
  const parameter = /[ \t,]*([\w!#$%&'*+.^`|~-]+)[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^\s",]+))[ \t]*(?:,[ \t,]*|$)/y;
  const values = new Map<string, string>();
  for (parameter.lastIndex = scheme[0].length; parameter.lastIndex < header.length; ) {
    const [, name, quoted, bare = ''] = parameter.exec(header) ?? [];
    if (name === undefined || values.has(name.toLowerCase())) return undefined;
    values.set(name.toLowerCase(), quoted?.replace(/\\(.)/g, '$1') ?? bare);
  }
  const [origin, keyId] = [values.get('origin'), values.get('key')];
  const signature = values.get('sig') ?? values.get('signature');
  if (!isServerName(origin) || !keyId || !signature) return undefined;
  return { origin, destination: values.get('destination'), keyId, signature };
}

/** The text that a request's signature covers. */
export function requestText(origin: string, { method, uri, destination, contentJson }: SignedRequest): string {
  const rest = canonicalJson({ destination, method, origin, uri });
  // `content` sorts first, so a large body need not be serialised again.
  return contentJson === undefined ? rest : `{"content":${contentJson},${rest.slice(1)}`;
}

export function xMatrixHeader(key: SigningKey, request: SignedRequest): string {
  const signature = key.sign(requestText(key.serverName, request));
  return `X-Matrix origin="${key.serverName}",destination="${request.destination}",key="${key.keyId}",sig="${signature}"`;
}
