import { newRecord } from '../../log/record.js';
import { invalidParam, MatrixError, notFound } from '../../matrix/errors.js';
import { aliases, listings, OWN_NETWORK, roomAliases } from '../../projections/views/directory.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';

const MAX_ALIASES_PER_ROOM = 500;

/** Takes the locks on all of a room's aliases, and returns those that it still has. */
async function lockAliasesOf(decision: Decision, roomId: string): Promise<{ alias: string; creator: string }[]> {
  const names = (await decision.views.get(roomAliases, [roomId])) ?? [];
  const held = [];
  for (const alias of names.toSorted()) {
    await decision.lock(alias);
    const entry = await decision.views.get(aliases, [alias]);
    if (entry?.roomId === roomId) held.push({ alias, creator: entry.creator });
  }
  return held;
}

/** Takes locks, so it comes before any room's turn. The result moves the aliases once their new room is known. */
export async function prepareAliasMove(decision: Decision, roomId: string): Promise<(newRoomId: string) => string[]> {
  const held = await lockAliasesOf(decision, roomId);
  return (newRoomId) => {
    for (const entry of held) decision.append(newRecord('AliasSet', { ...entry, roomId: newRoomId }));
    return held.map(({ alias }) => alias);
  };
}

export const addAlias = defineCommand(
  'alias.add',
  async (decision, input: { alias: string; roomId: string; creator: string }) => {
    await decision.lock(input.alias);
    if (await decision.views.get(aliases, [input.alias]))
      throw new MatrixError(409, 'M_UNKNOWN', 'That alias exists already');
    if (((await decision.views.get(roomAliases, [input.roomId])) ?? []).length >= MAX_ALIASES_PER_ROOM) {
      throw invalidParam(`A room may have ${MAX_ALIASES_PER_ROOM} aliases on this server at most`);
    }
    decision.append(newRecord('AliasSet', input));
  },
);

/** `roomId` is the room that the user's right to do this was checked against. */
export const removeAlias = defineCommand(
  'alias.remove',
  async (decision, { alias, roomId, userId }: { alias: string; roomId: string; userId: string }) => {
    await decision.lock(alias);
    if ((await decision.views.get(aliases, [alias]))?.roomId !== roomId) throw notFound('There is no such alias');
    decision.append(newRecord('AliasRemoved', { alias, userId }));
  },
);

/** Takes a room out of the directory, and removes its aliases or moves them to a successor. Returns the aliases. */
export const withdrawRoom = defineCommand(
  'directory.withdraw',
  async (decision, input: { roomId: string; userId: string; successorId?: string | undefined }) => {
    const { roomId, userId, successorId } = input;
    if (await decision.views.get(listings, [OWN_NETWORK, roomId])) {
      decision.append(newRecord('RoomListingSet', { roomId, userId, listed: false }));
    }
    if (successorId) return (await prepareAliasMove(decision, roomId))(successorId);
    const names = (await lockAliasesOf(decision, roomId)).map(({ alias }) => alias);
    for (const alias of names) decision.append(newRecord('AliasRemoved', { alias, userId }));
    return names;
  },
);

export const setListing = defineCommand(
  'directory.list',
  async (decision, input: { roomId: string; network: string; listed: boolean; userId: string }) => {
    await decision.lock(`listing ${input.roomId}`);
    const listed = (await decision.views.get(listings, [input.network, input.roomId])) ?? false;
    if (listed !== input.listed) decision.append(newRecord('RoomListingSet', input));
  },
);
