import { askMayMend } from '../../../ingest/deciders/mending.js';
import { MatrixError } from '../../../matrix/errors.js';
import { isServerName } from '../../../matrix/identifiers.js';
import { asArray, asObject } from '../../../matrix/json.js';
import { isPartial } from '../../../projections/read/partial-state.js';
import type { Homeserver } from '../../context/homeserver.js';
import type { JsonSplitter } from '../receive/json-splitter.js';

/** The list shares a commit with the join. It holds some 10,000 names. */
const MAX_LIST_BYTES = 250_000;

/** Whether to ask for a state without its members. One from an earlier stay would first lose all that it has. */
export async function mayJoinPartially(server: Homeserver, roomId: string): Promise<boolean> {
  if (!server.settings.federation.partial_joins) return false;
  if (await server.rooms.open(roomId)) return isPartial(server.views, roomId);
  // A writer of the first release does not know the question.
  return server
    .submit(askMayMend, null)
    .catch((error: unknown) => (error instanceof MatrixError ? false : Promise.reject(error)));
}

/** The other servers in the room, beginning with the one that answered, if its answer leaves members out. */
export function serversIfPartial(server: Homeserver, destination: string, answer: JsonSplitter): string[] | undefined {
  let fields: ReturnType<typeof asObject>;
  try {
    fields = asObject(JSON.parse(answer.rest));
  } catch {
    // Only its events count then, and the join fails unless they are enough.
    return undefined;
  }
  if (fields?.members_omitted !== true) return undefined;
  const names = new Set([destination, ...asArray(fields.servers_in_room).filter(isServerName)]);
  names.delete(server.serverName);
  let bytes = 0;
  const listed = [...names].filter((name) => {
    bytes += name.length + 2;
    return bytes <= MAX_LIST_BYTES;
  });
  if (listed.length < names.size) {
    const message = 'A room has too many servers to list. The others get its events once its members have arrived';
    server.logger.warn({ destination, listed: listed.length, servers: names.size }, message);
  }
  return listed;
}
