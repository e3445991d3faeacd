import { setProfileField, showProfileField } from '../../ingest/deciders/profiles.js';
import { invalidParam, MatrixError, notFound } from '../../matrix/errors.js';
import { isUserId, serverOf } from '../../matrix/identifiers.js';
import { asObject, type Json, type JsonObject, own } from '../../matrix/json.js';
import { accounts } from '../../projections/views/accounts.js';
import { profiles } from '../../projections/views/profiles.js';
import { inParallel } from '../../support/in-parallel.js';
import { AppServices } from '../appservice/registry.js';
import type { Homeserver } from '../context/homeserver.js';
import { FederationClient } from '../peers/client.js';
import { roomsOf } from './rooms-of.js';

const MAX_KEY_BYTES = 255;
const REMOTE_TIMEOUT_MS = 10_000;
const MAX_REMOTE_BYTES = 256 * 1024;

/** The fields that member events repeat, with their greatest lengths. */
const MEMBER_FIELDS = new Map([
  ['displayname', 256],
  ['avatar_url', 1000],
]);

function only(fields: JsonObject, key: string | undefined): JsonObject {
  if (key === undefined) return fields;
  return own(fields, key) === undefined ? {} : { [key]: fields[key] };
}

/** With a key, only that field. */
export async function localProfile(server: Homeserver, userId: string, key?: string): Promise<JsonObject> {
  const known = (await server.views.get(accounts, [userId])) ?? (await server.service(AppServices).queryUser(userId));
  if (!known) throw notFound('There is no such user');
  return only((await server.views.get(profiles, [userId]))?.fields ?? {}, key);
}

async function remoteProfile(
  server: Homeserver,
  userId: string,
  key: string | undefined,
  signal: AbortSignal,
): Promise<JsonObject> {
  try {
    const answer = await server.service(FederationClient).request({
      destination: serverOf(userId),
      method: 'GET',
      path: '/_matrix/federation/v1/query/profile',
      query: { user_id: userId, ...(key !== undefined && { field: key }) },
      timeoutMs: REMOTE_TIMEOUT_MS,
      maxBytes: MAX_REMOTE_BYTES,
      signal,
    });
    const fields = Object.entries(asObject(answer) ?? {});
    return only(
      Object.fromEntries(fields.filter(([name, value]) => !MEMBER_FIELDS.has(name) || typeof value === 'string')),
      key,
    );
  } catch (error) {
    // A peer's 401 must not reach a client, which would take it for its own logout.
    if (!(error instanceof MatrixError) || [403, 404, 502].includes(error.status)) throw error;
    throw new MatrixError(502, 'M_UNKNOWN', "The user's server did not give the profile");
  }
}

export function profileOf(
  server: Homeserver,
  userId: string,
  key: string | undefined,
  signal: AbortSignal,
): Promise<JsonObject> {
  if (!isUserId(userId)) throw invalidParam('That is not a user ID');
  return server.isLocal(userId) ? localProfile(server, userId, key) : remoteProfile(server, userId, key, signal);
}

/** The value to store. For the fields of member events, null and the empty string are ways to remove them. */
export function checkField(key: string, value: Json | undefined): Json | undefined {
  if (Buffer.byteLength(key) > MAX_KEY_BYTES) {
    throw new MatrixError(400, 'M_KEY_TOO_LARGE', `A field's name may have ${MAX_KEY_BYTES} bytes at most`);
  }
  if (!/^[a-z][a-z0-9_.-]*$/.test(key)) throw invalidParam("A field's name must be a namespaced identifier");
  const maxLength = MEMBER_FIELDS.get(key);
  if (maxLength === undefined) return value;
  if (value === undefined || value === null || value === '') return undefined;
  if (typeof value !== 'string' || value.length > maxLength) {
    throw invalidParam(`"${key}" must be a string of ${maxLength} characters at most`);
  }
  return value;
}

/** Sets or removes a field and, if member events repeat it, shows it in every room that the user is in. */
export async function changeProfile(
  server: Homeserver,
  userId: string,
  key: string,
  value: Json | undefined,
): Promise<void> {
  await server.submit(setProfileField, { userId, key, value: checkField(key, value) });
  if (!MEMBER_FIELDS.has(key)) return;
  await inParallel(await roomsOf(server, userId, ['join']), (roomId) =>
    server.submit(showProfileField, { userId, key, roomId }).catch((error) => {
      // A room's rules or a hook may refuse the event, and the other rooms should still have theirs.
      if (!(error instanceof MatrixError) || error.status >= 500) throw error;
    }),
  );
}
