import { setTag } from '../../ingest/deciders/account-data.js';
import { createRoom } from '../../ingest/deciders/create-room.js';
import { sendEvent } from '../../ingest/deciders/send.js';
import type { EventRequest } from '../../ingest/events/commit.js';
import { invalidParam } from '../../matrix/errors.js';
import { memberships } from '../../projections/views/memberships.js';
import { Lanes } from '../../support/lanes.js';
import { ensureAccount } from '../context/ensure-account.js';
import type { Homeserver } from '../context/homeserver.js';
import { requireAccount } from './administration.js';
import { roomsOf } from './rooms-of.js';
import { noticeSender } from './user-ids.js';

const NAME = 'Server Notices';

/** Keeps two notices at once from making two rooms. */
export class NoticeTurns extends Lanes {}

/** The sender joins only the rooms that it makes, so the one that the user has ever been in is theirs. */
async function roomFor(server: Homeserver, sender: string, userId: string): Promise<string> {
  const roomIds = await roomsOf(server, userId, ['join', 'invite', 'leave']);
  const theirs = await server.views.getMany(
    memberships,
    roomIds.map((roomId) => [sender, roomId] as const),
  );
  const known = roomIds.find((_, index) => theirs[index]?.membership === 'join');
  if (known) return known;
  await ensureAccount(server, { userId: sender, displayName: NAME });
  return server.submit(createRoom, {
    creator: sender,
    name: NAME,
    preset: 'private_chat',
    power_level_content_override: { users_default: -10 },
  });
}

/** Sends an event into the user's room for notices, and invites them to it if they are not there. Returns its ID. */
export async function sendServerNotice(
  server: Homeserver,
  userId: string,
  notice: Omit<EventRequest, 'sender'>,
): Promise<string> {
  const sender = noticeSender(server);
  if ((await requireAccount(server, userId)).deactivated || userId === sender)
    throw invalidParam('That account cannot read notices');
  return server.service(NoticeTurns).run(userId, async () => {
    const roomId = await roomFor(server, sender, userId);
    const membership = (await server.views.get(memberships, [userId, roomId]))?.membership;
    if (membership !== 'join' && membership !== 'invite') {
      await server.submit(sendEvent, {
        roomId,
        sender,
        type: 'm.room.member',
        stateKey: userId,
        content: { membership: 'invite' },
      });
      await server.submit(setTag, { userId, roomId, tag: 'm.server_notice', content: {} });
    }
    return server.submit(sendEvent, { ...notice, roomId, sender });
  });
}
