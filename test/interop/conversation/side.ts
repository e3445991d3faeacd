import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import sharp from 'sharp';
import { startRecordingBridge } from '../../support/bridge.js';
import { Client, PASSWORD } from '../../support/client.js';
import { startFederatedServer } from '../../support/federation.js';
import { atEnd, eventually } from '../../support/scratch.js';
import { startSynapse } from '../../support/synapse.js';
import { shapeOf } from './shape.js';

export const PICTURE = await sharp({ create: { width: 64, height: 64, channels: 3, background: 'teal' } })
  .png()
  .toBuffer();
const PAGE = '<title>Club</title><meta property=og:image content=/picture><p>Open late';
const FILE_HEADERS = ['content-type', 'content-disposition', 'content-security-policy', 'cross-origin-resource-policy'];

/** The place in the script, for the report. */
const scriptLine = () => /conversation\/(?!side)(\w[\w-]*\.ts:\d+)/.exec(new Error().stack)?.[1];

/** A client whose every answer is noted. It never throws for a status, so that the script goes on. */
class Speaker extends Client {
  constructor(
    readonly side: Side,
    token?: string,
  ) {
    super(side.server.url, token);
  }

  /** The same user, off the record. */
  get quietly() {
    return Object.assign(new Client(this.baseUrl, this.token), { userId: this.userId, deviceId: this.deviceId });
  }

  override async request(method, path, body?, headers?) {
    const at = scriptLine();
    const answer = await super.request(method, path, body, headers);
    const file = () => Object.fromEntries(FILE_HEADERS.map((name) => [name, answer.headers.get(name)]));
    const url = /^\/[_.]/.test(path) ? path : `/_matrix/client/v3${path}`;
    this.side.note(
      {
        request: `${this.userId} ${method} ${path} ${JSON.stringify(body)?.slice(0, 200) ?? ''}`,
        method,
        url,
        at,
        status: answer.status,
      },
      typeof answer.body === 'string' ? file() : answer.body,
    );
    return answer;
  }

  override async ok(method, path, body?) {
    return (await this.request(method, path, body)).body;
  }

  delete = (path, body?) => this.ok('DELETE', path, body);

  /** For what a server works out in the background: only the answer that passes the check is noted. */
  async until(check, method, path, body?) {
    await eventually(async () => Boolean(check(await this.quietly.ok(method, path, body))));
    return this.ok(method, path, body);
  }

  /** Asks twice, the second time with the password. */
  async withPassword(method, path, body = {}, password = PASSWORD) {
    const { session } = await this.ok(method, path, body);
    const auth = { type: 'm.login.password', identifier: { type: 'm.id.user', user: this.userId }, password, session };
    return this.ok(method, path, { ...body, auth });
  }
}

/** One server's half of the conversation. */
class Side {
  other!: Side;
  notes = [];
  /** What a known difference may depend on, beside the route. */
  circumstance = '';
  readonly #names = new Map();

  constructor(
    readonly server,
    readonly bridge,
    readonly web,
  ) {}

  get name() {
    return this.server.name;
  }

  speaker = (token?) => new Speaker(this, token);
  user = async (name, extra?) => this.as(await this.server.register(name, extra));
  as = ({ token, userId, deviceId }) => Object.assign(this.speaker(token), { userId, deviceId });
  users = (...names) => Promise.all(names.map((name) => this.user(name, { device_id: name.toUpperCase() })));

  /** Gives an ID a name that is the same on both servers. */
  call(name, id) {
    this.#names.set(id, name);
    return id;
  }

  nameOf = (text) => this.#names.get(text) ?? text.replaceAll(this.name, 'here').replaceAll(this.other.name, 'there');

  note(request, value) {
    this.notes.push({ ...request, circumstance: this.circumstance, shape: shapeOf(value, this.nameOf) });
  }

  /** Notes what the server has sent to a push gateway or a bridge. */
  heard = (who, value) => this.note({ request: who, method: 'TO', url: who, at: scriptLine(), status: 200 }, value);
}

/** A push gateway, and a page to preview. */
async function startWeb() {
  const pushes = [];
  const http = createServer(async (request, response) => {
    if (request.url === '/picture') return response.setHeader('content-type', 'image/png').end(PICTURE);
    if (request.method === 'GET') return response.setHeader('content-type', 'text/html').end(PAGE);
    pushes.push((await json(request)).notification);
    response.setHeader('content-type', 'application/json').end('{"rejected":[]}');
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => http.close().closeAllConnections());
  return { url: `http://127.0.0.1:${http.address().port}`, pushes };
}

const BRIDGE = {
  namespaces: { users: [{ regex: '@_irc_.*', exclusive: true }], aliases: [{ regex: '#_irc_.*', exclusive: true }] },
  'org.matrix.msc3202': false,
  'io.element.msc4190': false,
};
const FOCI = [{ type: 'livekit', livekit_service_url: 'https://calls.example.org' }];
const POLICY = { minimum_length: 4, require_digit: false };
const FREE = { per_second: 10_000, burst_count: 10_000 };
const LIMITS =
  'reports delayed_event_mgmt media_create user_directory profile registration_token_validity 3pid_validation';

const synapseWith = (bridge) =>
  startSynapse({
    app_service_config_files: [bridge.file],
    public_baseurl: 'https://matrix.example.org/',
    serve_server_wellknown: true,
    default_room_version: '12',
    allow_guest_access: true,
    url_preview_enabled: true,
    url_preview_ip_range_blacklist: [],
    password_config: { policy: { enabled: true, ...POLICY } },
    login_via_existing_session: { enabled: true },
    max_event_delay_duration: '24h',
    turn_uris: ['turn:turn.example.org'],
    turn_shared_secret: 'secret',
    matrix_rtc: { transports: FOCI },
    ...Object.fromEntries(LIMITS.split(' ').map((name) => [`rc_${name}`, FREE])),
    experimental_features: Object.fromEntries(
      [2666, 3391, 3814, 4133, 4143, 4222].map((number) => [`msc${number}_enabled`, true]),
    ),
  });

const engramWith = (bridge) =>
  startFederatedServer({
    app_services: [bridge.file],
    public_base_url: 'https://matrix.example.org/',
    media: { url_previews: true },
    password_policy: POLICY,
    turn: { uris: ['turn:turn.example.org'], shared_secret: 'secret' },
    rtc_foci: FOCI,
  });

/** Two servers with the same features on. Each is the other's remote server. */
export async function startSides() {
  const [synapse, engram] = await Promise.all(
    [synapseWith, engramWith].map(async (start) => {
      const bridge = await startRecordingBridge('irc', BRIDGE);
      return new Side(await start(bridge), bridge, await startWeb());
    }),
  );
  [synapse.other, engram.other] = [engram, synapse];
  return { synapse, engram };
}
