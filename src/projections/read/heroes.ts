import { membershipOf } from '../../matrix/pdu.js';
import type { StoredEvent } from '../stored-event.js';
import type { Room } from './room.js';
import { memberPages } from './state-entries.js';

const HEROES = 5;
/** In a room with more members, the heroes are the earliest among those looked at. */
const ENOUGH_MEMBERS = 64;
const MAX_MEMBERS = 2000;

const isPresent = (event: StoredEvent): boolean => ['join', 'invite'].includes(membershipOf(event) ?? '');

/** The member events from which a client makes up a name for a room that has none. */
export async function heroesOf(room: Room, userId: string): Promise<StoredEvent[]> {
  const present: StoredEvent[] = [];
  const gone: StoredEvent[] = [];
  for await (const page of memberPages(room.rooms.tree, room.root)) {
    for (const event of await room.rooms.events(page)) {
      if (event.pdu.state_key !== userId && membershipOf(event) !== 'knock')
        (isPresent(event) ? present : gone).push(event);
    }
    if (present.length >= ENOUGH_MEMBERS || gone.length >= MAX_MEMBERS) break;
  }
  return (present.length > 0 ? present : gone).sort((a, b) => a.position - b.position).slice(0, HEROES);
}

export async function heroesIfNameless(room: Room, userId: string): Promise<StoredEvent[] | undefined> {
  if ((await room.get('m.room.name'))?.pdu.content.name) return undefined;
  if ((await room.get('m.room.canonical_alias'))?.pdu.content.alias) return undefined;
  return heroesOf(room, userId);
}
