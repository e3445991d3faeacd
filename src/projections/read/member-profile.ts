import type { JsonObject } from '../../matrix/json.js';
import type { Reader } from '../../store/reader.js';
import { profiles } from '../views/profiles.js';

/** The part of a local user's profile that goes into their member events. */
export async function memberProfile(views: Reader, userId: string): Promise<JsonObject> {
  const { displayname, avatar_url } = (await views.get(profiles, [userId]))?.fields ?? {};
  return {
    ...(typeof displayname === 'string' && { displayname }),
    ...(typeof avatar_url === 'string' && { avatar_url }),
  };
}
