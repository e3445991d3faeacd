import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { keysIn, type VerifyKey } from '../../matrix/server-keys.js';
import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

const MAX_KEYS = 128;

export interface ServerKeys {
  /** The newest response, as it was signed. */
  readonly response: JsonObject;
  readonly fetchedMs: number;
  /** From all responses, newest first. Those that the newest one does not publish as present are retired. */
  readonly keys: readonly VerifyKey[];
}

export const serverKeys = new Column<[serverName: string], ServerKeys>('server_keys', { cacheBytes: 1024 * 1024 });

export const serverKeysView = defineView({
  name: 'server_keys',
  version: 1,
  columns: [serverKeys],
  records: ['ServerKeysFetched'],
  async fold({ body, timeMs }, draft) {
    const response = parseJson(body.responseJson) as JsonObject;
    const fetched = { response, fetchedMs: timeMs, keys: keysIn(response, timeMs) };
    const known = await draft.get(serverKeys, [body.serverName]);
    // A notary may pass on a response from long ago.
    const isStale = known && body.notary && Number(response.valid_until_ts) < Number(known.response.valid_until_ts);
    const [newer, older] = isStale ? [known, fetched] : [fetched, known];
    const dropped = (older?.keys ?? [])
      .filter(({ keyId }) => !newer.keys.some((key) => key.keyId === keyId))
      .map((key) => ({ ...key, retired: true }));
    draft.put(serverKeys, [body.serverName], { ...newer, keys: [...newer.keys, ...dropped].slice(0, MAX_KEYS) });
  },
});
