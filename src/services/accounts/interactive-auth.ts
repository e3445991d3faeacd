import { badJson, forbidden, MatrixError } from '../../matrix/errors.js';
import { asString, isObject, type JsonObject } from '../../matrix/json.js';
import { randomLetters } from '../../support/random.js';
import type { Homeserver } from '../context/homeserver.js';
import { Passwords } from './passwords.js';
import { identifiedUser } from './user-ids.js';

const MAX_SESSION_LENGTH = 255;

/**
 * The 401 that asks for a stage. Every flow has one stage, which is checked in the request that it authorises. So a
 * session holds nothing: any node can take the second request, and no finished session can be used for another.
 */
export class Challenge extends MatrixError {
  constructor(
    stage: string,
    auth: JsonObject | undefined,
    readonly failure?: string,
  ) {
    const session = asString(auth?.session)?.slice(0, MAX_SESSION_LENGTH) || randomLetters(24);
    super(401, 'M_FORBIDDEN', failure ?? 'Authentication is needed', {
      flows: [{ stages: [stage] }],
      params: {},
      session,
    });
  }

  override toJSON(): JsonObject {
    return this.failure === undefined ? this.extra : { ...super.toJSON(), completed: [] };
  }
}

/** The `auth` member of a request. Some clients send null for none. */
export function readAuth(auth: unknown): JsonObject | undefined {
  if (auth === undefined || auth === null) return undefined;
  if (!isObject(auth)) throw badJson('"auth" must be an object');
  return auth;
}

/**
 * Returns once `given`, the body's `auth` member, proves that the caller knows the account's password, and throws the
 * challenge otherwise. An application service's token is proof enough.
 */
export async function requireInteractiveAuth(
  server: Homeserver,
  caller: { readonly userId: string; readonly appServiceId?: string | undefined },
  given: unknown,
): Promise<void> {
  if (caller.appServiceId !== undefined) return;
  const stage = 'm.login.password';
  const auth = readAuth(given);
  if (auth?.type === undefined) throw new Challenge(stage, auth);
  if (auth.type !== stage) throw new Challenge(stage, auth, 'That type of authentication is not offered here');
  if (identifiedUser(server, auth) !== caller.userId) throw forbidden('You must authenticate as yourself');
  if (!(await server.service(Passwords).check(caller.userId, asString(auth.password) ?? ''))) {
    throw new Challenge(stage, auth, 'The password is wrong');
  }
}
