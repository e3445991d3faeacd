import { createAccount } from '../../dist/ingest/deciders/accounts.js';
import { hashToken } from '../../dist/services/context/secrets.js';
import { call } from './network.mjs';

export const enc = encodeURIComponent;
const MAX_TRIES = 3;

/** A client that repeats a request, with its transaction ID, when it gets no answer or is told to try again. */
export class User {
  /** The values that its account data may hold: the last acknowledged, and those sent since. */
  notes = [undefined];

  constructor(host, localpart) {
    this.host = host;
    this.id = `@${localpart}:${host.name}`;
    this.notePath = `/user/${enc(this.id)}/account_data/org.example.note`;
  }

  register() {
    const { world, process, node } = this.host;
    const session = { deviceId: 'DEVICE', tokenHash: hashToken(this.id) };
    return world.scheduler.within(process, () => node.submit(createAccount, { userId: this.id, session }));
  }

  /** The body of a 200, or undefined. */
  async request(method, path, content) {
    const { world } = this.host;
    const request = { method, headers: { authorization: `Bearer ${this.id}` }, body: JSON.stringify(content) };
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const asked = `${this.id} ${method} ${path}`;
      world.unanswered.add(asked);
      const answer = await call(this.host, `/_matrix/client/v3${path}`, request);
      world.unanswered.delete(asked);
      world.trace(this.id, method, path, answer?.status, answer?.text);
      if (/M_(UNRECOGNIZED|NOT_JSON|BAD_JSON|UNKNOWN_TOKEN)|Internal server error/.test(answer?.text))
        world.fail(`${method} ${path}: ${answer.text}`);
      if (answer?.status === 507) world.note('told that the disk is full');
      if (answer && method === 'GET' && answer.status > 500) world.fail(`A read was refused: ${answer.text}`);
      const isLost = !answer || (world.isFaulty && world.random.chance(0.05));
      if (!isLost && answer.status < 500) return answer.status === 200 ? JSON.parse(answer.text) : undefined;
      await world.scheduler.sleep(world.random.below(500));
    }
    return undefined;
  }
}

/** Sends an event, and notes the promise that an answer makes. */
async function sendEvent(user, room, path, content) {
  const answer = await user.request('PUT', `/rooms/${enc(room.id)}/${path}`, content);
  if (answer) user.host.world.acknowledged.events.push({ user, room, eventId: answer.event_id });
  return answer;
}

/** The type is the text, so that a message can be told from its repeat even after a redaction. */
export const sendMessage = (user, room, text) => sendEvent(user, room, `send/once.${text}/${text}`, { text });

const setState = (user, room, type, content) => sendEvent(user, room, `state/${type}`, content);
const post = (user, room, action, body = {}) => user.request('POST', `/rooms/${enc(room.id)}/${action}`, body);

export const joinRoom = (user, room) => user.request('POST', `/join/${enc(room.id)}?via=${enc(room.via)}`, {});

/** Owners keep their power and stay in the room, so that every server is owed every event. */
export function powerLevels({ owners, visitors, random }, room) {
  const listed = room.version === '12' ? owners.slice(1) : owners;
  const users = [...listed.map(({ id }) => [id, 100]), ...visitors.map(({ id }) => [id, random.pick([0, 50, 60])])];
  return { users: Object.fromEntries(users), state_default: random.pick([0, 50]), events: {} };
}

export async function setNote(user, text) {
  user.notes.push(text);
  if (await user.request('PUT', user.notePath, { text })) user.notes = [text];
}

const ACTIONS = [
  sendMessage,
  sendMessage,
  (user, room, text) => Promise.all(['a', 'b', 'c'].map((part) => sendMessage(user, room, text + part))),
  (user, room, text) => setState(user, room, 'm.room.topic', { topic: text }),
  (user, room, text) => setState(user, room, 'm.room.name', { name: text }),
  (user, room, _, world) => setState(user, room, 'm.room.power_levels', powerLevels(world, room)),
  joinRoom,
  (user, room, _, { visitors }) => visitors.includes(user) && post(user, room, 'leave'),
  (user, room, _, { random, visitors }) =>
    post(user, room, random.pick(['kick', 'ban', 'unban', 'invite']), { user_id: random.pick(visitors).id }),
  function redact(user, room, text, { random, acknowledged }) {
    const target = random.pick(acknowledged.events.filter((event) => event.room === room));
    return target && sendEvent(user, room, `redact/${enc(target.eventId)}/${text}`, {});
  },
  async function sendToDevice(user, _, text, { random, owners, acknowledged }) {
    const to = random.pick(owners);
    const messages = { [to.id]: { DEVICE: { text } } };
    if (await user.request('PUT', `/sendToDevice/once.${text}/${text}`, { messages }))
      acknowledged.toDevice.push({ to, text });
  },
  (user, _, text) => setNote(user, text),
  (user, room) => user.request('GET', `/rooms/${enc(room.id)}/messages?dir=b&limit=5`),
];

/** One user's random commands, one after another. All users do this at once. */
export async function act(user, count) {
  const { world } = user.host;
  const { scheduler, random, rooms, visitors } = world;
  if (visitors.includes(user)) for (const room of rooms) await joinRoom(user, room);
  for (let done = 0; done < count; done++) {
    await scheduler.sleep(random.below(random.pick([5, 800])));
    await random.pick(ACTIONS)(user, random.pick(rooms), `t${world.commands++}`, world);
  }
}
