import { randomBytes } from 'node:crypto';
import { Connection } from './connection.mjs';

export const TEXT = 'A message of ordinary length, as someone would type it into a busy room.';
const LAZY_FILTER = encodeURIComponent('{"room":{"state":{"lazy_load_members":true},"timeline":{"limit":10}}}');

const run = randomBytes(4).toString('hex');
let serial = 0;

/** One client of a homeserver on 127.0.0.1 that has open registration and no rate limits. */
export class User {
  constructor(port, token) {
    this.connection = new Connection(port);
    this.token = token;
  }

  static async register(port) {
    const user = new User(port);
    const account = { username: `u${run}${serial++}`, password: `correct horse ${run}` };
    const challenge = await user.connection.request('POST', '/_matrix/client/v3/register', undefined, account);
    const auth = { type: 'm.login.dummy', session: JSON.parse(challenge.body).session };
    ({ access_token: user.token, user_id: user.userId } = await user.json('POST', '/register', { ...account, auth }));
    user.login = {
      type: 'm.login.password',
      identifier: { type: 'm.id.user', user: account.username },
      password: account.password,
    };
    return user;
  }

  async switchToNewDevice() {
    this.token = undefined;
    this.token = (await this.json('POST', '/login', this.login)).access_token;
  }

  /** A path that starts with `/_` is taken as it is. */
  async call(method, path, json) {
    const url = path.startsWith('/_') ? path : `/_matrix/client/v3${path}`;
    const { status, body } = await this.connection.request(method, url, this.token, json);
    if (status !== 200) throw new Error(`${method} ${path}: ${status} ${body}`);
    return body;
  }

  async json(method, path, json) {
    return JSON.parse(await this.call(method, path, json));
  }

  async createRoom() {
    return (await this.json('POST', '/createRoom', { preset: 'public_chat', name: `Room ${serial++}` })).room_id;
  }

  join(room) {
    return this.call('POST', `/join/${encodeURIComponent(room)}`, {});
  }

  send(room, body = TEXT) {
    return this.call('PUT', `/rooms/${encodeURIComponent(room)}/send/m.room.message/${run}${serial++}`, {
      msgtype: 'm.text',
      body,
    });
  }

  async catchUp() {
    this.syncPath = `/sync?set_presence=offline&filter=${LAZY_FILTER}`;
    this.since = (await this.json('GET', this.syncPath)).next_batch;
  }

  async syncUntil(text) {
    // By time, since each event that fills a gap may end a poll.
    for (const endMs = Date.now() + 200_000; Date.now() < endMs; ) {
      const body = await this.call('GET', `${this.syncPath}&timeout=10000&since=${encodeURIComponent(this.since)}`);
      this.since = JSON.parse(body).next_batch;
      if (body.includes(text)) return;
    }
    throw new Error(`"${text}" never arrived`);
  }
}
