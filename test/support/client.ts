import { randomUUID } from 'node:crypto';

export const PASSWORD = 'correct horse battery staple';
export const enc = encodeURIComponent;

/** A Matrix user over real HTTP, against any homeserver. A path that starts with `/_` or `/.` is taken as it is. */
export class Client {
  userId = '';
  deviceId = '';

  constructor(
    public baseUrl: string,
    public token?: string,
  ) {}

  static async register(baseUrl, username = `u${randomUUID().slice(0, 8)}`, extra = {}) {
    const client = new Client(baseUrl);
    const account = { username, password: PASSWORD, ...extra };
    const { session } = (await client.request('POST', '/register', account)).body;
    return client.adopt(await client.post('/register', { ...account, auth: { type: 'm.login.dummy', session } }));
  }

  /** The same user on a new device. */
  async login(extra = {}) {
    const client = new Client(this.baseUrl);
    const identifier = { type: 'm.id.user', user: this.userId };
    return client.adopt(
      await client.post('/login', { type: 'm.login.password', identifier, password: PASSWORD, ...extra }),
    );
  }

  adopt({ user_id, device_id, access_token }) {
    return Object.assign(this, { userId: user_id, deviceId: device_id, token: access_token });
  }

  /** Never throws for a status. A string or bytes are sent as they are, and anything else as JSON. */
  async request(method, path, body?, headers = {}) {
    const response = await fetch(this.baseUrl + (/^\/[_.]/.test(path) ? path : `/_matrix/client/v3${path}`), {
      method,
      headers: { ...(this.token && { authorization: `Bearer ${this.token}` }), ...headers },
      body: body === undefined || typeof body === 'string' || body instanceof Uint8Array ? body : JSON.stringify(body),
    });
    const bytes = Buffer.from(await response.arrayBuffer());
    const isJson = bytes.length > 0 && response.headers.get('content-type')?.includes('json');
    return {
      status: response.status,
      headers: response.headers,
      bytes,
      body: isJson ? JSON.parse(bytes.toString()) : bytes.toString(),
    };
  }

  /** The body of a 200. Throws for any other status. */
  async ok(method, path, body?) {
    const response = await this.request(method, path, body);
    if (response.status !== 200) throw new Error(`${method} ${path}: ${response.status} ${response.bytes}`);
    return response.body;
  }

  /** The status and errcode, such as `403 M_FORBIDDEN`. */
  async refusal(method, path, body?) {
    const response = await this.request(method, path, body);
    return `${response.status} ${response.body.errcode}`;
  }

  get = (path) => this.ok('GET', path);
  post = (path, body = {}) => this.ok('POST', path, body);
  put = (path, body = {}) => this.ok('PUT', path, body);

  async createRoom(options = {}) {
    return (await this.post('/createRoom', { preset: 'public_chat', ...options })).room_id;
  }

  join = (room, via?) => this.post(`/join/${enc(room)}${via ? `?via=${enc(via)}&server_name=${enc(via)}` : ''}`);
  leave = (roomId) => this.post(`/rooms/${enc(roomId)}/leave`);
  invite = (roomId, userId) => this.post(`/rooms/${enc(roomId)}/invite`, { user_id: userId });

  /** Returns the event ID. Text stands for a text message. */
  async send(roomId, content, type = 'm.room.message', txnId = randomUUID()) {
    const body = typeof content === 'string' ? { msgtype: 'm.text', body: content } : content;
    return (await this.put(`/rooms/${enc(roomId)}/send/${enc(type)}/${enc(txnId)}`, body)).event_id;
  }

  async setState(roomId, type, content, stateKey = '') {
    return (await this.put(`/rooms/${enc(roomId)}/state/${enc(type)}/${enc(stateKey)}`, content)).event_id;
  }

  async redact(roomId, eventId) {
    return (await this.put(`/rooms/${enc(roomId)}/redact/${enc(eventId)}/${randomUUID()}`)).event_id;
  }

  sync({ filter, ...query }: Record<string, unknown> = {}) {
    const all = Object.entries({ ...query, filter: typeof filter === 'object' ? JSON.stringify(filter) : filter });
    return this.get(
      `/sync?${new URLSearchParams(all.filter(([, value]) => value !== undefined).map(([name, value]) => [name, String(value)]))}`,
    );
  }
}
