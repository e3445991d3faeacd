import { forbidden, invalidParam, MatrixError, missingParam } from '../../matrix/errors.js';
import { asObject, asString, type JsonObject } from '../../matrix/json.js';
import { accounts } from '../../projections/views/accounts.js';
import { ownerOfEmail } from '../../projections/views/email-addresses.js';
import type { Homeserver } from '../context/homeserver.js';

/** Only ASCII, so that no other letter can pass for one of an existing name. */
export const lowerAscii = (text: string): string => text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

/** The user that a login or a password stage names, by localpart or user ID and in any case. */
export function identifiedUser(server: Homeserver, request: JsonObject, keepCase = false): string {
  const identifier = asObject(request.identifier) ?? { type: 'm.id.user', user: request.user };
  if (request.medium !== undefined || identifier.type === 'm.id.thirdparty' || identifier.type === 'm.id.phone') {
    throw forbidden('Only a username can name the user here');
  }
  if (identifier.type !== 'm.id.user') throw new MatrixError(400, 'M_UNKNOWN', 'The type of identifier is unknown');
  if (identifier.user === undefined) throw missingParam('"identifier.user" is missing');
  const user = asString(identifier.user);
  if (user === undefined) throw invalidParam('"identifier.user" must be a string');
  const suffix = `:${server.serverName}`;
  const isOurs = user[0] === '@' && lowerAscii(user).endsWith(lowerAscii(suffix));
  const localpart = isOurs ? user.slice(1, -suffix.length) : user;
  return `@${keepCase ? localpart : lowerAscii(localpart)}${suffix}`;
}

/** As `identifiedUser`, or by an e-mail address. Undefined if nobody has that address, or for a phone number. */
export async function identifiedUserOrOwner(server: Homeserver, request: JsonObject): Promise<string | undefined> {
  const identifier = asObject(request.identifier);
  if (identifier?.type === 'm.id.phone') return undefined;
  const threepid = identifier?.type === 'm.id.thirdparty' ? identifier : request.medium !== undefined && request;
  if (!threepid) {
    // A bridge's users may have capitals.
    const exact = identifiedUser(server, request, true);
    return (await server.views.get(accounts, [exact])) ? exact : identifiedUser(server, request);
  }
  const [medium, address] = [asString(threepid.medium), asString(threepid.address)];
  if (!medium || !address) throw missingParam('A third-party identifier needs a "medium" and an "address"');
  return medium === 'email' ? ownerOfEmail(server.views, address) : undefined;
}

/** The user that server notices come from. Nobody can register it. */
export const noticeSender = ({ serverName }: Homeserver): string => `@_server:${serverName}`;
