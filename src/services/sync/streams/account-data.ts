import type { JsonObject } from '../../../matrix/json.js';
import { accountData, accountDataTypes, isPresent } from '../../../projections/views/account-data.js';
import type { Reader } from '../../../store/reader.js';

export interface TypedEvent extends JsonObject {
  type: string;
  content: JsonObject;
}

/** A user's account data in one room, or in none, that was last set in a range of the log. */
export async function accountDataEvents(
  views: Reader,
  scope: readonly [userId: string, roomId: string],
  after: number,
  through: number,
): Promise<TypedEvent[]> {
  const all = await views.get(accountDataTypes, scope);
  if (!all || (all.at(-1)?.[1] ?? 0) <= after) return [];
  // A client that starts afresh gets the newest of an entry, and not nothing, if it is being set just now.
  const types = all.filter(([, at]) => at > after && (at <= through || after === 0)).map(([type]) => type);
  const held = await views.getMany(
    accountData,
    types.map((type) => [...scope, type] as const),
  );
  return types.flatMap((type, index) => {
    const entry = held[index];
    return entry && (after > 0 || isPresent(entry)) ? [{ type, content: entry.content }] : [];
  });
}
