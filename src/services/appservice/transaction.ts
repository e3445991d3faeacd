import type { JsonObject } from '../../matrix/json.js';
import type { AppService } from './app-service.js';

export interface EventItem {
  readonly list: 'events' | 'ephemeral';
  readonly event: JsonObject;
}

export interface ToDeviceItem {
  readonly list: 'to_device';
  readonly event: JsonObject;
  readonly userId: string;
  readonly deviceId: string;
  readonly position: number;
}

/** Names a user whose keys the service should fetch again or may forget, or one of its own whose key counts are news. */
export interface UserItem {
  readonly list: 'changed' | 'left' | 'counts';
  readonly userId: string;
}

/** One thing that a transaction tells a service. */
export type Item = EventItem | ToDeviceItem | UserItem;

/** By user and device. */
export interface KeyReport {
  readonly oneTime: Record<string, JsonObject>;
  readonly unusedFallbacks: Record<string, JsonObject>;
}

export const namesUser = (item: Item): item is UserItem => !('event' in item);

function deviceLists(items: readonly Item[]): JsonObject | undefined {
  const lastWord = new Map<string, string>();
  for (const item of items) if (item.list === 'changed' || item.list === 'left') lastWord.set(item.userId, item.list);
  const usersIn = (name: string): string[] => [...lastWord.keys()].filter((userId) => lastWord.get(userId) === name);
  return lastWord.size > 0 ? { changed: usersIn('changed'), left: usersIn('left') } : undefined;
}

export function transactionBody(service: AppService, items: readonly Item[], keys?: KeyReport): JsonObject {
  const eventsIn = (name: string): JsonObject[] =>
    items.flatMap((item) => (item.list === name && 'event' in item ? [item.event] : []));
  const ephemeral = eventsIn('ephemeral');
  return {
    events: eventsIn('events'),
    ...(service.wantsEphemeral && {
      ephemeral,
      'de.sorunome.msc2409.ephemeral': ephemeral,
      'de.sorunome.msc2409.to_device': eventsIn('to_device'),
    }),
    'org.matrix.msc3202.device_lists': deviceLists(items),
    // Bridge libraries differ in which spelling they read.
    'org.matrix.msc3202.device_one_time_keys_count': keys?.oneTime,
    'org.matrix.msc3202.device_one_time_key_counts': keys?.oneTime,
    'org.matrix.msc3202.device_unused_fallback_key_types': keys?.unusedFallbacks,
  };
}
