import { matchesGlob } from './glob.js';
import { asArray, type Json, type JsonObject } from './json.js';
import { splitServerName } from './server-name.js';

/** Whether the content of an `m.room.server_acl` event lets a server take part. */
export function aclAllows(acl: JsonObject, serverName: string): boolean {
  const { host, isIpLiteral } = splitServerName(serverName.toLowerCase());
  if (isIpLiteral && acl.allow_ip_literals === false) return false;
  const matches = (pattern: Json): boolean => typeof pattern === 'string' && matchesGlob(pattern.toLowerCase(), host);
  return !asArray(acl.deny).some(matches) && asArray(acl.allow).some(matches);
}
