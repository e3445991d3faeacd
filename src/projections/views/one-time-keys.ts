import type { OneTimeKeysAddedKey } from '../../log/generated/types.js';
import type { LogRecord } from '../../log/record.js';
import { sha256 } from '../../matrix/signing.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { scanAll } from '../../store/reader.js';
import { defineView } from '../view.js';

export const MAX_ONE_TIME_KEYS = 500;
const REMEMBERED_CLAIMS = 200;
const FINGERPRINT_CHARACTERS = 16;

export interface ClaimableKey {
  readonly keyId: string;
  readonly keyJson: string;
}

export interface KeyStock {
  /** Oldest first, which is the order in which they are handed out. */
  readonly keys: readonly ClaimableKey[];
  readonly fallbacks: readonly (ClaimableKey & { readonly used: boolean })[];
  /** Fingerprints of the last keys that went, so that a repeated upload does not bring them back. */
  readonly spent: readonly string[];
}

export interface KeyCounts {
  readonly oneTime: Readonly<Record<string, number>>;
  readonly unusedFallbacks: readonly string[];
}

type DeviceKey = [userId: string, deviceId: string];

export const keyStocks = new Column<DeviceKey, KeyStock>('one_time_keys');
/** What every sync reports, kept apart so that it stays cached. */
export const keyCounts = new Column<DeviceKey, KeyCounts>('one_time_key_counts', { cacheBytes: 1024 * 1024 });

export const NO_STOCK: KeyStock = { keys: [], fallbacks: [], spent: [] };

export const algorithmOf = ({ keyId }: ClaimableKey): string => keyId.slice(0, keyId.indexOf(':'));

export const fingerprintOf = ({ keyId, keyJson }: ClaimableKey): string =>
  sha256(`${keyId} ${keyJson}`).slice(0, FINGERPRINT_CHARACTERS);

export function countKeys({ keys, fallbacks }: KeyStock): KeyCounts {
  // Clients take a missing count for "unknown", and would not make new keys.
  const counts = new Map([['signed_curve25519', 0]]);
  for (const key of keys) counts.set(algorithmOf(key), (counts.get(algorithmOf(key)) ?? 0) + 1);
  return {
    oneTime: Object.fromEntries(counts),
    unusedFallbacks: fallbacks.filter(({ used }) => !used).map(algorithmOf),
  };
}

const plain = ({ keyId, keyJson }: OneTimeKeysAddedKey): ClaimableKey => ({ keyId, keyJson });

function spend(stock: KeyStock, goes: (key: ClaimableKey) => boolean): KeyStock {
  const spent = [...stock.spent, ...stock.keys.filter(goes).map(fingerprintOf)].slice(-REMEMBERED_CLAIMS);
  return { ...stock, keys: stock.keys.filter((key) => !goes(key)), spent };
}

function evolve(stock: KeyStock, { type, body }: LogRecord<'OneTimeKeysAdded' | 'OneTimeKeyClaimed'>): KeyStock {
  if (type === 'OneTimeKeysAdded') {
    const replaced = body.fallbackKeys.map(algorithmOf);
    const kept = stock.fallbacks.filter((key) => !replaced.includes(algorithmOf(key)));
    return {
      ...stock,
      keys: [...stock.keys, ...body.keys.map(plain)].slice(-MAX_ONE_TIME_KEYS),
      fallbacks: [...kept, ...body.fallbackKeys.map((key) => ({ ...plain(key), used: false }))],
    };
  }
  if (!body.fallback) return spend(stock, ({ keyId }) => keyId === body.keyId);
  return {
    ...stock,
    fallbacks: stock.fallbacks.map((key) => (key.keyId === body.keyId ? { ...key, used: true } : key)),
  };
}

function store(draft: Draft, device: DeviceKey, stock: KeyStock): void {
  draft.put(keyStocks, device, stock);
  draft.put(keyCounts, device, countKeys(stock));
}

export const oneTimeKeysView = defineView({
  name: 'one_time_keys',
  version: 1,
  columns: [keyStocks, keyCounts],
  records: ['OneTimeKeysAdded', 'OneTimeKeyClaimed', 'OneTimeKeysDiscarded', 'DeviceRemoved'],
  async fold(record, draft) {
    if (record.type === 'OneTimeKeysDiscarded') {
      for await (const { key, value } of scanAll(draft, keyStocks)) {
        const emptied = spend(value, () => true);
        store(draft, key, emptied);
      }
      return;
    }
    const device: DeviceKey = [record.body.userId, record.body.deviceId];
    if (record.type === 'DeviceRemoved') {
      draft.delete(keyStocks, device);
      draft.delete(keyCounts, device);
    } else store(draft, device, evolve((await draft.get(keyStocks, device)) ?? NO_STOCK, record));
  },
});
