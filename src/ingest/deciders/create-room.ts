import { MatrixError } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { ROOM_VERSIONS } from '../../matrix/room-versions.js';
import { defineCommand } from '../command.js';
import { commit } from '../rooms/commit.js';
import { startRoom } from '../rooms/start-room.js';

interface NewRoom {
  readonly creator: string;
  readonly room_version?: string;
  readonly preset?: string;
  readonly name?: string;
  readonly initial_state?: readonly { type: string; state_key?: string; content: JsonObject }[];
}

export const createRoom = defineCommand('room.create', async (decision, input: NewRoom) => {
  const { creator: sender, preset, name, initial_state = [] } = input;
  const version = ROOM_VERSIONS.get(input.room_version ?? decision.settings.default_room_version);
  if (!version)
    throw new MatrixError(400, 'M_UNSUPPORTED_ROOM_VERSION', 'This server does not support that room version');
  const room = await startRoom(decision, version, sender, {});
  const state = [
    { type: 'm.room.member', state_key: sender, content: { membership: 'join' } },
    { type: 'm.room.power_levels', content: { users: version.privilegedCreators ? {} : { [sender]: 100 } } },
    { type: 'm.room.join_rules', content: { join_rule: preset === 'public_chat' ? 'public' : 'invite' } },
    { type: 'm.room.history_visibility', content: { history_visibility: 'shared' } },
    ...initial_state,
    ...(name === undefined ? [] : [{ type: 'm.room.name', content: { name } }]),
  ] as NonNullable<NewRoom['initial_state']>;
  for (const { type, state_key = '', content } of state)
    await commit(room, { type, sender, stateKey: state_key, content });
  return room.roomId;
});
