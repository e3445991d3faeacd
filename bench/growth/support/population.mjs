import { randomUUID } from 'node:crypto';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { User } from '../../support/user.mjs';

/** Does `step(index, lane)` for each index, in so many closed loops at once. */
export async function inLanes(lanes, total, step) {
  let next = 0;
  const loop = async (_, lane) => {
    while (next < total) await step(next++, lane);
  };
  await Promise.all(Array.from({ length: lanes }, loop));
}

/** An account without a password, since hashing thousands of them would take longer than all the rest. */
export async function newUser(port) {
  const user = new User(port);
  const account = { username: randomUUID().slice(-12), auth: { type: 'm.login.dummy' } };
  ({ access_token: user.token, user_id: user.userId } = await user.json('POST', '/register', account));
  return user;
}

export const roomPath = (room) => `/rooms/${encodeURIComponent(room)}`;

export const setTopic = (user, room, topic) => user.call('PUT', `${roomPath(room)}/state/m.room.topic/`, { topic });

/** The time of an incremental /sync that brings one message, which was sent before it. */
export async function syncAfterSendMs(reader, speaker, room) {
  const text = randomUUID();
  await speaker.send(room, text);
  const start = performance.now();
  await reader.syncUntil(text);
  return performance.now() - start;
}

export function bytesIn(...path) {
  const folder = join(...path);
  const sizeOf = (name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(folder, { recursive: true }).reduce((sum, name) => sum + sizeOf(name), 0);
}
