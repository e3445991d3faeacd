import { isCrossSigningKey } from './cross-signing.js';
import { asArray, asObject, asString, isObject, type Json, type JsonObject, own } from './json.js';

/** What another server says of one of its users. Only keys that name that user, and their device, are taken. */
export interface DeviceList {
  /** By device ID, as `/keys/query` gives them. */
  readonly devices: JsonObject;
  readonly master?: JsonObject | undefined;
  readonly self_signing?: JsonObject | undefined;
}

export const asStreamId = (value: unknown): number | undefined =>
  Number.isSafeInteger(value) && (value as number) >= 0 ? (value as number) : undefined;

const isOf = (userId: string, [deviceId, keys]: [string, Json]): boolean =>
  isObject(keys) && keys.user_id === userId && keys.device_id === deviceId;

function signingKeys(userId: string, master: unknown, selfSigning: unknown): Omit<DeviceList, 'devices'> {
  return {
    ...(isObject(master) && isCrossSigningKey(master, userId, 'master') && { master }),
    ...(isObject(selfSigning) &&
      isCrossSigningKey(selfSigning, userId, 'self_signing') && { self_signing: selfSigning }),
  };
}

/** A device as `/user/devices` and an update describe it. */
function deviceIn(userId: string, described: Json): [string, JsonObject] | undefined {
  const { device_id: deviceId, device_display_name: name, keys } = asObject(described) ?? {};
  if (typeof deviceId !== 'string' || !isObject(keys) || !isOf(userId, [deviceId, keys])) return undefined;
  const named = asString(name) === undefined ? {} : { device_display_name: name };
  return [deviceId, { ...keys, unsigned: { ...asObject(keys.unsigned), ...named } }];
}

/** From an answer to `/user/keys/query`. */
export function listInQuery(answer: JsonObject, userId: string): DeviceList {
  const part = (name: string): JsonObject | undefined => asObject(own(asObject(answer[name]), userId));
  const devices = Object.entries(part('device_keys') ?? {}) as [string, Json][];
  return {
    devices: Object.fromEntries(devices.filter((device) => isOf(userId, device))),
    ...signingKeys(userId, part('master_keys'), part('self_signing_keys')),
  };
}

/** From an answer to `/user/devices`. */
export function listInDevices(answer: JsonObject, userId: string): DeviceList {
  const devices = asArray(answer.devices).map((device) => deviceIn(userId, device));
  return {
    devices: Object.fromEntries(devices.filter((device) => device !== undefined)),
    ...signingKeys(userId, answer.master_key, answer.self_signing_key),
  };
}

/** The list after an `m.device_list_update`. Undefined if the update does not say what became of its device. */
export function withDeviceUpdate(list: DeviceList, userId: string, update: JsonObject): DeviceList | undefined {
  const device = update.deleted === true ? undefined : deviceIn(userId, update);
  if (typeof update.device_id !== 'string') return undefined;
  const others = Object.entries(list.devices).filter(([deviceId]) => deviceId !== update.device_id);
  // A new device has no keys at first. For one that had them, some servers mean that they should be fetched.
  const isNewAndBare = (update.keys ?? undefined) === undefined && !Object.hasOwn(list.devices, update.device_id);
  if (!device && update.deleted !== true && !isNewAndBare) return undefined;
  return { ...list, devices: Object.fromEntries(device ? [...others, device] : others) };
}

/** The list after an `m.signing_key_update`. Undefined if that has no key. */
export function withSigningUpdate(list: DeviceList, userId: string, update: JsonObject): DeviceList | undefined {
  const keys = signingKeys(userId, update.master_key, update.self_signing_key);
  return keys.master || keys.self_signing ? { ...list, ...keys } : undefined;
}

/** Whether a list that was fetched at one `stream_id`, and has been updated to another, has all that an update follows. */
export function followsOn(update: JsonObject, fetchedStreamId: number, streamId: number): boolean {
  const previous = asArray(update.prev_id).map(asStreamId);
  const isKnown = (id: number | undefined): boolean => id !== undefined && (id <= fetchedStreamId || id === streamId);
  return (asStreamId(update.stream_id) ?? 0) > streamId && previous.length > 0 && previous.every(isKnown);
}

/** A user's very first update can hide no lost one, so if its device has no keys it tells clients nothing. */
export const saysNothing = ({ prev_id, stream_id, keys, deleted }: JsonObject): boolean =>
  stream_id === 1 && asArray(prev_id).join() === '0' && keys === undefined && deleted !== true;
