import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { keysIn, type VerifyKey } from '../../matrix/server-keys.js';
import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

const MAX_KEYS = 512;

export interface ServerKeys {
  /** The newest response, as it was signed. */
  readonly response: JsonObject;
  readonly fetchedMs: number;
  /** From all responses, newest first. Those that the newest one does not publish as present are retired. */
  readonly keys: readonly VerifyKey[];
}

export const serverKeys = new Column<[serverName: string], ServerKeys>('server_keys', { cacheBytes: 4 * 1024 * 1024 });

/** For each key that the newest response does not name: the response that vouches for it longest. */
export const earlierKeyResponses = new Column<[serverName: string, keyId: string], JsonObject>('server_keys_earlier');

export const serverKeysView = defineView({
  name: 'server_keys',
  version: 2,
  columns: [serverKeys, earlierKeyResponses],
  records: ['ServerKeysFetched'],
  async fold({ body, timeMs }, draft) {
    const response = parseJson(body.responseJson) as JsonObject;
    const fetched = { response, fetchedMs: timeMs, keys: keysIn(response, timeMs) };
    const known = await draft.get(serverKeys, [body.serverName]);
    // A notary may pass on a response from long ago.
    const isStale = known && body.notary && Number(response.valid_until_ts) < Number(known.response.valid_until_ts);
    const [newer, older] = isStale ? [known, fetched] : [fetched, known];
    const named = keysIn(newer.response, 0).map(({ keyId }) => keyId);
    const inOlderResponse = keysIn(older?.response ?? {}, 0).map(({ keyId }) => keyId);
    const keys = [...newer.keys];
    for (const key of older?.keys ?? []) {
      const cell = [body.serverName, key.keyId] as [string, string];
      const index = keys.findIndex(({ keyId }) => keyId === key.keyId);
      if (named.includes(key.keyId) || (index < 0 && keys.length >= MAX_KEYS)) {
        if (!inOlderResponse.includes(key.keyId)) draft.delete(earlierKeyResponses, cell);
      } else if (key.validUntilMs > (keys[index]?.validUntilMs ?? -Infinity)) {
        keys[index < 0 ? keys.length : index] = { ...key, retired: true };
        if (older && inOlderResponse.includes(key.keyId)) draft.put(earlierKeyResponses, cell, older.response);
      }
    }
    draft.put(serverKeys, [body.serverName], { ...newer, keys });
  },
});
