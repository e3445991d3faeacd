import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

export interface Alias {
  readonly roomId: string;
  readonly creator: string;
}

/** The network of the server's own directory. */
export const OWN_NETWORK = '';

export const aliases = new Column<[alias: string], Alias>('aliases');
/** Oldest first. A room with no aliases has no cell. */
export const roomAliases = new Column<[roomId: string], readonly string[]>('room_aliases');
export const listings = new Column<[network: string, roomId: string], true>('room_listings');

export const directoryView = defineView({
  name: 'directory',
  version: 1,
  columns: [aliases, roomAliases, listings],
  records: ['AliasSet', 'AliasRemoved', 'RoomListingSet'],
  async fold({ type, body }, draft) {
    if (type === 'RoomListingSet') {
      const key = [body.network, body.roomId] as const;
      return body.listed ? draft.put(listings, key, true) : draft.delete(listings, key);
    }
    const before = await draft.get(aliases, [body.alias]);
    if (before) {
      const rest = ((await draft.get(roomAliases, [before.roomId])) ?? []).filter((alias) => alias !== body.alias);
      if (rest.length > 0) draft.put(roomAliases, [before.roomId], rest);
      else draft.delete(roomAliases, [before.roomId]);
    }
    if (type === 'AliasRemoved') return draft.delete(aliases, [body.alias]);
    draft.put(aliases, [body.alias], { roomId: body.roomId, creator: body.creator });
    draft.put(roomAliases, [body.roomId], [...((await draft.get(roomAliases, [body.roomId])) ?? []), body.alias]);
  },
});
