/**
 * One string for a (type, state key) pair. Any character may occur in either part, and all slots of one type share
 * the prefix `stateSlot(type, '')`.
 */
export const stateSlot = (type: string, stateKey = ''): string => `${type.length}:${type}${stateKey}`;

export function splitStateSlot(slot: string): [type: string, stateKey: string] {
  const start = slot.indexOf(':') + 1;
  const end = start + Number(slot.slice(0, start - 1));
  return [slot.slice(start, end), slot.slice(end)];
}

export const memberSlot = (userId: string): string => `13:m.room.member${userId}`;

export const CREATE_SLOT = stateSlot('m.room.create');
export const POWER_LEVELS_SLOT = stateSlot('m.room.power_levels');
export const JOIN_RULES_SLOT = stateSlot('m.room.join_rules');
