import type { LogRecord } from '../../log/record.js';
import { serverOf } from '../../matrix/identifiers.js';
import type { JsonObject } from '../../matrix/json.js';
import { changesPresent, memberChanges } from '../../projections/pdu-record.js';
import { memberCounts, roomServers } from '../../projections/views/room-joined.js';
import { pause } from '../../support/waiting.js';
import type { Homeserver } from '../context/homeserver.js';
import { sendEphemeralEdu } from '../federation/edu.js';
import { Presence } from './live/presence.js';
import { REMOTE_LIFETIME_MS, type UserPresence } from './live/user-presence.js';

/** Changes this close together go out as one. */
const GATHER_MS = 200;
const REPEAT_EVERY_MS = REMOTE_LIFETIME_MS * 0.8;
const UPDATES_PER_EDU = 50;

function updateOf(user: UserPresence): JsonObject {
  const content = user.content();
  return { ...content, user_id: user.userId, last_active_ago: content.last_active_ago ?? 0 };
}

/** Tells other servers of the presence of the local users with whom they share a room. */
class PresenceSender {
  #changed = new Set<UserPresence>();
  /** By room, the servers that a user has joined from, and how many did. */
  #arrivals = new Map<string, Map<string, number>>();

  constructor(readonly server: Homeserver) {}

  readonly noteChange = (user: UserPresence): void => {
    if (this.server.isLocal(user.userId)) this.#changed.add(user);
  };

  readonly noteJoins = (records: readonly LogRecord[]): void => {
    const { users } = this.server.service(Presence);
    for (const record of users.size > 0 ? records : []) {
      if (!changesPresent(record)) continue;
      for (const { stateKey: userId, membership, previousMembership } of memberChanges(record)) {
        if (membership !== 'join' || previousMembership === 'join') continue;
        const origin = serverOf(userId);
        if (origin !== this.server.serverName) {
          const origins = this.#arrivals.get(record.body.roomId) ?? new Map<string, number>();
          this.#arrivals.set(record.body.roomId, origins.set(origin, (origins.get(origin) ?? 0) + 1));
        } else if (users.get(userId)?.isWorthTelling) this.#changed.add(users.get(userId) as UserPresence);
      }
    }
  };

  async flush(): Promise<void> {
    if (this.#changed.size + this.#arrivals.size === 0) return;
    const [changed, arrivals] = [this.#changed, this.#arrivals];
    [this.#changed, this.#arrivals] = [new Set(), new Map()];
    const byDestination = new Map<string, Set<UserPresence>>();
    const add = (destination: string, user: UserPresence): unknown =>
      byDestination.set(destination, (byDestination.get(destination) ?? new Set()).add(user));

    const serversByRoom = new Map<string, string[]>();
    for (const user of changed) {
      for (const roomId of [...user.roomIds]) {
        const servers = serversByRoom.get(roomId) ?? (await this.#otherServers(roomId));
        serversByRoom.set(roomId, servers);
        for (const destination of servers) add(destination, user);
      }
    }
    for (const [roomId, origins] of arrivals) {
      for (const [origin, joins] of origins) {
        // A server that was in the room before has been told already.
        if (((await this.server.views.get(roomServers, [roomId, origin])) ?? 0) > joins) continue;
        for (const user of this.server.service(Presence).membersOf(roomId)) {
          if (user.isWorthTelling && this.server.isLocal(user.userId)) add(origin, user);
        }
      }
    }
    for (const [destination, users] of byDestination) {
      for (const updates = Array.from(users, updateOf); updates.length > 0; ) {
        const push = updates.splice(0, UPDATES_PER_EDU);
        sendEphemeralEdu(this.server, { destinations: [destination] }, 'm.presence', { push });
      }
    }
  }

  async #otherServers(roomId: string): Promise<string[]> {
    const { views, serverName } = this.server;
    if (((await views.get(memberCounts, [roomId]))?.servers ?? 0) < 2) return [];
    return (await views.scan(roomServers, { prefix: [roomId] }))
      .map(({ key }) => key[1])
      .filter((name) => name !== serverName);
  }
}

export async function sendPresence(server: Homeserver, signal: AbortSignal): Promise<void> {
  const everyone = server.service(Presence);
  const sender = new PresenceSender(server);
  everyone.listeners.add(sender.noteChange);
  const stopListening = server.views.onRecords(sender.noteJoins);
  try {
    for (let repeatAtMs = 0; !signal.aborted; await pause(GATHER_MS, signal)) {
      if (Date.now() >= repeatAtMs) {
        repeatAtMs = Date.now() + REPEAT_EVERY_MS;
        for (const user of everyone.users.values()) if (user.state !== 'offline') sender.noteChange(user);
      }
      await sender.flush();
    }
  } finally {
    stopListening();
    everyone.listeners.delete(sender.noteChange);
  }
}
