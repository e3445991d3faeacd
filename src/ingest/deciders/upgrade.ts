import { newRecord } from '../../log/record.js';
import { stringifyJson } from '../../matrix/canonical-json.js';
import { forbidden, MatrixError } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { membershipOf } from '../../matrix/pdu.js';
import { supportedVersion } from '../../matrix/room-plan.js';
import { closedLevels, levelsForSuccessor, withFullPower } from '../../matrix/upgrade-levels.js';
import { memberProfile } from '../../projections/read/member-profile.js';
import type { Room } from '../../projections/read/room.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { accountData, GLOBAL, isPresent } from '../../projections/views/account-data.js';
import { listings, OWN_NETWORK } from '../../projections/views/directory.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';
import { commit, type EventRequest } from '../events/commit.js';
import { commitState, residentRoom } from '../events/local-events.js';
import type { RoomDraft } from '../events/room-draft.js';
import { randomRoomId, startRoom } from '../events/start-room.js';
import { appendAccountData } from './account-data.js';
import { prepareAliasMove } from './directory.js';
import { appendCopiedRules } from './push-rules.js';

const LEVELS = 'm.room.power_levels';
const TRANSFERRED = [
  'join_rules',
  'history_visibility',
  'guest_access',
  'encryption',
  'server_acl',
  'name',
  'topic',
  'avatar',
  'canonical_alias',
];
/** What an event takes in a commit beside its content, at most. */
const EVENT_OVERHEAD_BYTES = 3000;
const BYTES_PER_COMMIT = 300_000;

interface Upgrade {
  readonly roomId: string;
  readonly sender: string;
  readonly version: string;
  readonly additionalCreators?: readonly string[] | undefined;
}

function unlessForbidden(error: unknown): void {
  if (!(error instanceof MatrixError && error.status === 403)) throw error;
}

/** Bans and the links of spaces may be many, so they take as many commits as they need. */
async function transferLists(
  old: Room,
  bans: readonly StoredEvent[],
  successor: RoomDraft,
  sender: string,
): Promise<void> {
  const links = [...(await old.state('m.space.child')), ...(await old.state('m.space.parent'))];
  let bytes = 0;
  for (const { pdu } of [...bans, ...links.filter(({ pdu }) => pdu.content.via)]) {
    const { type, state_key: stateKey, content } = pdu;
    bytes += Buffer.byteLength(stringifyJson(content)) + EVENT_OVERHEAD_BYTES;
    if (bytes > BYTES_PER_COMMIT) {
      successor.records.commit();
      bytes = 0;
    }
    // One that the new room's rules refuse must not strand an upgrade that is partly committed.
    await commit(successor, { type, stateKey, sender, content }).catch((error) => {
      if (!(error instanceof MatrixError && error.status < 500)) throw error;
    });
  }
}

async function moveListing(decision: Decision, oldRoomId: string, roomId: string, userId: string): Promise<void> {
  if (!(await decision.views.get(listings, [OWN_NETWORK, oldRoomId]))) return;
  decision.append(newRecord('RoomListingSet', { roomId: oldRoomId, listed: false, userId }));
  decision.append(newRecord('RoomListingSet', { roomId, listed: true, userId }));
}

/** Replaces a room with one of another version. Returns the new room's ID. */
export const upgradeRoom = defineCommand('room.upgrade', async (decision, input: Upgrade) => {
  const { roomId, sender } = input;
  const version = supportedVersion(input.version);
  const state = (type: string, content: JsonObject, stateKey = ''): EventRequest => ({
    type,
    sender,
    stateKey,
    content,
  });
  const moveAliases = await prepareAliasMove(decision, roomId);
  const room = await residentRoom(decision, roomId, sender);
  const old = room.present;
  const levels = await old.powerLevels();
  if ((await old.membership(sender)) !== 'join' || levels.ofUser(sender) < levels.toSend('m.room.tombstone', true)) {
    throw forbidden('You do not have the power to upgrade this room');
  }
  const bury = (newRoomId: string): Promise<string> =>
    commitState(room, state('m.room.tombstone', { body: 'This room has been replaced', replacement_room: newRoomId }));

  // The tombstone and the create event name each other, which is possible only where a room's ID is not a hash.
  const chosenId = version.hashedRoomId ? undefined : randomRoomId(decision.serverName);
  const predecessor = { room_id: roomId, ...(chosenId && { event_id: await bury(chosenId) }) };
  const additional = version.privilegedCreators ? [...new Set(input.additionalCreators)] : [];
  const { type, 'm.federate': federate } = levels.create?.pdu.content ?? {};
  const creation = {
    predecessor,
    ...(typeof type === 'string' && { type }),
    ...(federate === false && { 'm.federate': false }),
    ...(additional.length > 0 && { additional_creators: additional }),
  };
  const successor = await startRoom(decision, version, sender, creation, chosenId);
  if (!chosenId) await bury(successor.roomId);

  const oldLevels = (await old.get(LEVELS))?.pdu.content ?? {};
  const newLevels = levelsForSuccessor(oldLevels, levels, version.privilegedCreators ? [sender, ...additional] : []);
  const bans = (await old.state('m.room.member')).filter((event) => membershipOf(event) === 'ban');
  const banned = bans.map(({ pdu }) => pdu.state_key ?? '');
  const profile = await memberProfile(decision.views, sender);
  await commit(successor, state('m.room.member', { ...profile, membership: 'join' }, sender));
  await commit(
    successor,
    state(LEVELS, version.privilegedCreators ? newLevels : withFullPower(newLevels, sender, banned)),
  );
  for (const name of TRANSFERRED) {
    const event = await old.get(`m.room.${name}`);
    if (event) await commit(successor, state(event.pdu.type, event.pdu.content));
  }

  moveAliases(successor.roomId);
  await moveListing(decision, roomId, successor.roomId, sender);
  if (await old.get('m.room.canonical_alias'))
    await commit(room, state('m.room.canonical_alias', {})).catch(unlessForbidden);
  await commitState(room, state(LEVELS, closedLevels(oldLevels, levels))).catch(unlessForbidden);
  await transferLists(old, bans, successor, sender);
  await commitState(successor, state(LEVELS, newLevels));
  return successor.roomId;
});

/** Gives this server's aliases and listing of a room to a successor that was made elsewhere, or by hand. */
export const carryDirectoryOver = defineCommand(
  'room.carry-directory',
  async (decision, { oldRoomId, roomId, userId }: { oldRoomId: string; roomId: string; userId: string }) => {
    (await prepareAliasMove(decision, oldRoomId))(roomId);
    await moveListing(decision, oldRoomId, roomId, userId);
  },
);

/** Gives an upgraded room the user's tags and push rules for the old one, and its place among their direct chats. */
export const carrySettingsOver = defineCommand(
  'room.carry-settings',
  async (decision, { userId, oldRoomId, roomId }: { userId: string; oldRoomId: string; roomId: string }) => {
    await decision.lock(userId);
    await appendCopiedRules(decision, userId, oldRoomId, roomId);
    const [tags, newTags, direct] = await decision.views.getMany(accountData, [
      [userId, oldRoomId, 'm.tag'],
      [userId, roomId, 'm.tag'],
      [userId, GLOBAL, 'm.direct'],
    ]);
    if (isPresent(tags) && !newTags)
      await appendAccountData(decision, { userId, roomId, type: 'm.tag', content: tags.content });
    const extended = Object.entries(direct?.content ?? {}).flatMap(([partner, rooms]) =>
      Array.isArray(rooms) && rooms.includes(oldRoomId) && !rooms.includes(roomId)
        ? [[partner, [...rooms, roomId]]]
        : [],
    );
    if (extended.length === 0) return;
    const content = { ...direct?.content, ...Object.fromEntries(extended) };
    await appendAccountData(decision, { userId, type: 'm.direct', content });
  },
);
