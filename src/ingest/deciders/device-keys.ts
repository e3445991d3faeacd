import { type NewRecord, newRecord } from '../../log/record.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { withSignatures } from '../../matrix/cross-signing.js';
import { invalidParam } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { signaturesBy, signedText } from '../../matrix/signing.js';
import { deviceKeys } from '../../projections/views/device-keys.js';
import {
  algorithmOf,
  type ClaimableKey,
  fingerprintOf,
  type KeyStock,
  keyStocks,
  NO_STOCK,
} from '../../projections/views/one-time-keys.js';
import { appendInParts } from '../append-in-parts.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';
import { lockLiveSession } from '../live-session.js';

const MAX_FALLBACK_ALGORITHMS = 10;

interface Upload {
  readonly userId: string;
  readonly deviceId: string;
  readonly identity: JsonObject | undefined;
  readonly oneTimeKeys: readonly ClaimableKey[];
  readonly fallbackKeys: readonly ClaimableKey[];
}

async function setIdentity(decision: Decision, userId: string, deviceId: string, given: JsonObject): Promise<void> {
  const before = await decision.views.get(deviceKeys, [userId, deviceId]);
  // A device that uploads its keys again does not lose its cross-signature.
  const isSame = before !== undefined && signedText(before) === signedText(given);
  const keysJson = canonicalJson(isSame ? withSignatures(before, userId, signaturesBy(given, userId)) : given);
  if (before && canonicalJson(before) === keysJson) return;
  decision.append(newRecord('DeviceKeysSet', { userId, deviceId, keysJson }));
}

function unseen(stock: KeyStock, uploaded: readonly ClaimableKey[]): ClaimableKey[] {
  const held = new Map(stock.keys.map(({ keyId, keyJson }) => [keyId, keyJson]));
  return uploaded.filter((key) => {
    const keyJson = held.get(key.keyId);
    if (keyJson !== undefined && keyJson !== key.keyJson)
      throw invalidParam(`One time key ${key.keyId} already exists, with another value`);
    return keyJson === undefined && !stock.spent.includes(fingerprintOf(key));
  });
}

export function checkFallbacks(fallbacks: readonly ClaimableKey[]): void {
  if (new Set(fallbacks.map(algorithmOf)).size > MAX_FALLBACK_ALGORITHMS)
    throw invalidParam(`A device may have fallback keys of ${MAX_FALLBACK_ALGORITHMS} algorithms at most`);
}

export const uploadKeys = defineCommand('keys.upload', async (decision, upload: Upload) => {
  const { userId, deviceId, identity } = upload;
  await lockLiveSession(decision, userId, deviceId);
  const stock = (await decision.views.get(keyStocks, [userId, deviceId])) ?? NO_STOCK;
  const keys = unseen(stock, upload.oneTimeKeys);
  const fallbackKeys = upload.fallbackKeys.filter(
    ({ keyId, keyJson }) => !stock.fallbacks.some((held) => held.keyId === keyId && held.keyJson === keyJson),
  );
  checkFallbacks([...stock.fallbacks, ...fallbackKeys]);
  if (identity) await setIdentity(decision, userId, deviceId, identity);
  if (keys.length + fallbackKeys.length > 0)
    decision.append(newRecord('OneTimeKeysAdded', { userId, deviceId, keys, fallbackKeys }));
});

export type KeyClaim = readonly [userId: string, deviceId: string, algorithm: string];
type Claimed = ClaimableKey & { readonly userId: string; readonly deviceId: string };

/** At most one claim for each device. A key is handed out only once the record of its claim is durable. */
export const claimKeys = defineCommand('keys.claim', async (decision, claims: readonly KeyClaim[]) => {
  // Always in one order, so that two claims cannot wait for each other.
  for (const userId of [...new Set(claims.map(([userId]) => userId))].sort()) await decision.lock(userId);
  const devices = claims.map(([userId, deviceId]) => [userId, deviceId] as const);
  const stocks = await decision.views.getMany(keyStocks, devices);
  const claimed: Claimed[] = [];
  const records: NewRecord[] = [];
  for (const [index, [userId, deviceId, algorithm]] of claims.entries()) {
    const { keys, fallbacks } = stocks[index] ?? NO_STOCK;
    const oneTime = keys.find((key) => algorithmOf(key) === algorithm);
    const fallback = fallbacks.find((key) => algorithmOf(key) === algorithm);
    const key = oneTime ?? fallback;
    if (!key) continue;
    claimed.push({ userId, deviceId, keyId: key.keyId, keyJson: key.keyJson });
    if (oneTime || !fallback?.used)
      records.push(newRecord('OneTimeKeyClaimed', { userId, deviceId, keyId: key.keyId, fallback: !oneTime }));
  }
  appendInParts(decision, records);
  return claimed;
});
