import { newRecord } from '../../log/record.js';
import { MatrixError } from '../../matrix/errors.js';
import { serverOf } from '../../matrix/identifiers.js';
import { planRoom, type RoomOptions, supportedVersion } from '../../matrix/room-plan.js';
import { assertInvitable } from '../../projections/read/invite-permission.js';
import { memberProfile } from '../../projections/read/member-profile.js';
import { aliases } from '../../projections/views/directory.js';
import { defineCommand } from '../command.js';
import { commit } from '../events/commit.js';
import { startRoom } from '../events/start-room.js';

interface NewRoom extends RoomOptions {
  readonly creator: string;
  /** False if the creator may not list rooms, which leaves `visibility` to choose only the preset. */
  readonly publish?: boolean;
}

function asInvalidState(error: unknown): never {
  if (!(error instanceof MatrixError && error.status === 403)) throw error;
  throw new MatrixError(400, 'M_INVALID_ROOM_STATE', `The room's first state is not allowed: ${error.message}`);
}

/** Makes the room, its alias, its listing and the invites of local users in one commit. Returns the room's ID. */
export const createRoom = defineCommand('room.create', async (decision, input: NewRoom) => {
  const { creator: sender, room_alias_name: aliasName } = input;
  const { views, serverName } = decision;
  const version = supportedVersion(input.room_version ?? decision.settings.default_room_version);
  const alias = aliasName ? `#${aliasName}:${serverName}` : undefined;
  if (alias) {
    await decision.lock(alias);
    if (await views.get(aliases, [alias])) throw new MatrixError(400, 'M_ROOM_IN_USE', 'That alias is taken');
  }
  const plan = planRoom(input, version, sender, alias);
  const invitees = [...new Set(input.invite)].filter((userId) => serverOf(userId) === serverName);
  for (const userId of invitees) await assertInvitable(views, userId, sender);
  const [own, ...profiles] = await Promise.all([sender, ...invitees].map((userId) => memberProfile(views, userId)));

  const room = await startRoom(decision, version, sender, plan.creation);
  const { roomId } = room;
  await commit(room, { type: 'm.room.member', sender, stateKey: sender, content: { membership: 'join', ...own } });
  for (const { type, state_key: stateKey = '', content } of plan.state) {
    await commit(room, { type, sender, stateKey, content }).catch(asInvalidState);
  }
  for (const [index, stateKey] of invitees.entries()) {
    const content = { ...profiles[index], membership: 'invite', ...(input.is_direct && { is_direct: true }) };
    await commit(room, { type: 'm.room.member', sender, stateKey, content });
  }
  if (alias) decision.append(newRecord('AliasSet', { alias, roomId, creator: sender }));
  if (input.visibility === 'public' && input.publish !== false)
    decision.append(newRecord('RoomListingSet', { roomId, listed: true, userId: sender }));
  return roomId;
});
