import { MAX_ID_BYTES } from '../../../matrix/identifiers.js';
import { OAuthError } from './errors.js';

/** The second is what clients said before the specification had this API. */
const PREFIXES = ['urn:matrix:client:', 'urn:matrix:org.matrix.msc2967.client:'];
const API_SCOPES = PREFIXES.map((prefix) => `${prefix}api:*`);
const DEVICE_SCOPE = /^urn:matrix:(?:org\.matrix\.msc2967\.)?client:device:(.*)$/s;

export const SUPPORTED_SCOPES = ['openid', ...API_SCOPES];

export interface Scope {
  /** What is granted: the tokens that were asked for and are known, in the client's own spelling. */
  readonly scope: string;
  readonly deviceId: string;
}

export function parseScope(text = ''): Scope {
  const invalid = (description: string): OAuthError => new OAuthError('invalid_scope', description);
  const tokens = [...new Set(text.split(' '))].filter(
    (token) => SUPPORTED_SCOPES.includes(token) || DEVICE_SCOPE.test(token),
  );
  if (!API_SCOPES.some((token) => tokens.includes(token))) throw invalid(`The scope must include ${API_SCOPES[0]}`);
  const [deviceId, ...others] = new Set(tokens.flatMap((token) => DEVICE_SCOPE.exec(token)?.[1] ?? []));
  if (deviceId === undefined || others.length > 0) {
    throw invalid('The scope must name exactly one device, as urn:matrix:client:device:ID');
  }
  if (!/^[\x21\x23-\x5b\x5d-\x7e]+$/.test(deviceId) || deviceId.length > MAX_ID_BYTES) {
    throw invalid(`A device ID has 1 to ${MAX_ID_BYTES} of the characters that a scope may have`);
  }
  return { scope: tokens.join(' '), deviceId };
}
