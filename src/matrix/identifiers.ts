export const MAX_ID_BYTES = 255;

const SERVER_NAME = /^(?:\[[0-9A-Fa-f:.]{2,45}\]|[0-9A-Za-z.-]{1,255})(?::\d{1,5})?$/;

export const isServerName = (value: unknown): value is string => typeof value === 'string' && SERVER_NAME.test(value);

/** The server name in a user ID, a room alias, or a room or event ID of an old room version. */
export function serverOf(id: string): string {
  const colon = id.indexOf(':');
  return colon < 0 ? '' : id.slice(colon + 1);
}

export const localpartOf = (id: string): string => id.slice(1, id.indexOf(':'));

function hasSigil(value: unknown, sigil: string): value is string {
  return (
    typeof value === 'string' && value.length > 1 && value[0] === sigil && Buffer.byteLength(value) <= MAX_ID_BYTES
  );
}

const isQualified = (id: string): boolean => !id.includes('\0') && isServerName(serverOf(id));

/** Accepts historical user IDs too, as every server must. */
export const isUserId = (value: unknown): value is string => hasSigil(value, '@') && isQualified(value);
export const isRoomAlias = (value: unknown): value is string => hasSigil(value, '#') && isQualified(value);
export const isRoomId = (value: unknown): value is string => hasSigil(value, '!');
export const isEventId = (value: unknown): value is string => hasSigil(value, '$');

/** Whether a new account may have this localpart. */
export const isNewLocalpart = (localpart: string): boolean => /^[a-z0-9._=/+-]+$/.test(localpart);
