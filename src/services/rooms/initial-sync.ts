import { EventFilter } from '../../matrix/filter.js';
import type { JsonObject } from '../../matrix/json.js';
import { parseToken, streamToken, timelineToken } from '../../projections/read/tokens.js';
import type { Viewer } from '../../projections/read/viewer.js';
import { listings, OWN_NETWORK } from '../../projections/views/directory.js';
import { receiptsAfter } from '../../projections/views/receipts.js';
import type { Homeserver } from '../context/homeserver.js';
import { accessToMembers } from '../context/member-arrival.js';
import { oldPresence } from '../sync/legacy.js';
import { Presence } from '../sync/live/presence.js';
import { accountDataEvents } from '../sync/streams/account-data.js';
import { receiptEvent } from '../sync/streams/receipts.js';
import { readPage } from './messages.js';

/** One room's state and latest events, which is how clients peek. */
export async function roomInitialSync(
  server: Homeserver,
  viewer: Viewer,
  roomId: string,
  limit: number,
): Promise<JsonObject> {
  const { views } = server;
  const { userId } = viewer;
  const { room, own, through = views.position } = await accessToMembers(server, viewer, roomId);
  const end = streamToken(through);
  const page = await readPage(server, viewer, roomId, {
    dir: 'b',
    from: parseToken(end),
    limit,
    filter: new EventFilter(),
  });
  const reader = { userId, ignored: await viewer.ignored(), through };
  const receipts = own?.membership === 'join' ? receiptEvent(await receiptsAfter(views, roomId, 0), reader) : undefined;
  return {
    room_id: roomId,
    membership: own?.membership,
    visibility: (await views.get(listings, [OWN_NETWORK, roomId])) ? 'public' : 'private',
    messages: {
      start: limit === 0 ? end : (page.end ?? timelineToken(0, 0)),
      end,
      chunk: await viewer.present(page.events.toReversed()),
    },
    state: await viewer.present(await room.state(), { asState: true }),
    account_data: await accountDataEvents(views, [userId, roomId], 0, views.position),
    receipts: receipts ? [{ ...receipts, room_id: roomId }] : [],
    presence: own ? oldPresence(server.service(Presence).eventsFor(userId, [{ roomId, own }], undefined)) : [],
  };
}
