import { randomUUID } from 'node:crypto';
import { pino } from 'pino';
import { afterEach, beforeAll, expect, test } from 'vitest';
import { Router } from '../../src/api/http/router.js';
import { canonicalJson } from '../../src/matrix/canonical-json.js';
import { ExactNumber } from '../../src/matrix/json.js';
import { enc } from '../support/client.js';
import { seededRandom } from '../support/random.js';
import { soundAccountData, soundAnswers, soundEdus, soundEvents } from './contents.js';
import { mutationsOf, ODD_NUMERALS, ODD_TEXTS, ODD_TOKENS, sampleOf } from './odd-values.js';
import { requestOf, uriOf } from './requests.js';
import { TABLE } from './table.js';
import { SERVERS, startStage } from './world.js';

/** Wrong requests for each route, and wrong forms of each event. A few hundred try nearly all that there are. */
const ROUNDS = Number(process.env.ENGRAM_FUZZ_ROUNDS ?? 2);
const TIMEOUT_MS = 60_000 + ROUNDS * 5000;
const random = seededRandom(process.env.ENGRAM_TEST_SEED ?? 1);

function some(items, count = ROUNDS) {
  const rest = items.filter(({ always }) => !always);
  const draw = () => rest.splice(random.below(rest.length), 1)[0];
  return [...items.filter(({ always }) => always), ...Array.from({ length: Math.min(count, rest.length) }, draw)];
}

const V3 = '/_matrix/client/v3';
const PAGES = /^\/_matrix\/engram\/|\/(fallback\/web|submit_token|oidc\/callback)(\?|$)/;
const TOKEN_PARAMETERS = ['from', 'to', 'since', 'at', 'pos', 'next_batch'];
const NUMBERED_PARAMETERS = ['id', 'version', 'filterId'];

let stage;
const faults = [];
beforeAll(async () => {
  const write = (line) => faults.push(line.slice(0, 700));
  stage = await startStage({ logger: pino({ level: 'error', base: null, timestamp: false }, { write }) });
});
afterEach(() => expect(faults.splice(0)).toEqual([]));

/** A 502 says that another server was out of reach, as all the made-up ones are. */
async function attempt(caller, method, uri, body?) {
  const answer = await stage.call(caller, method, uri, body);
  // Strict clients cannot parse such an answer.
  if (/\\ud[89a-f]/.test(answer.text)) faults.push(`half a surrogate pair in the answer to ${uri.slice(0, 200)}`);
  // A browser is refused with a page, and an OAuth client in the form of RFC 6749.
  const isRefusal =
    typeof answer.body.errcode === 'string' ||
    'flows' in answer.body ||
    (PAGES.test(uri) && answer.text.startsWith('<!doctype html>')) ||
    (uri.startsWith('/_matrix/engram/oauth/') && typeof answer.body.error === 'string');
  if (answer.status < 400 || (isRefusal && (answer.status < 500 || answer.status === 502))) return answer;
  faults.push(`${answer.status} ${method} ${uri.slice(0, 200)} ${canonicalJson(body).slice(0, 200)}`);
  return answer;
}

/** Functions that each spoil one part of a sound request. */
function* spoilersOf(sound, schema) {
  for (const name of Object.keys(sound.params)) {
    for (const odd of [...ODD_TEXTS, ...(NUMBERED_PARAMETERS.includes(name) ? ODD_NUMERALS : [])]) {
      yield () => ({ params: { ...sound.params, [name]: odd } });
    }
  }
  for (const [name, value] of Object.entries(sound.query)) {
    const { [name]: _, ...rest } = sound.query;
    yield () => ({ query: rest });
    for (const odd of [...ODD_TEXTS, ...ODD_NUMERALS]) yield () => ({ query: { ...rest, [name]: odd } });
    if (name !== 'filter') continue;
    for (const { make } of mutationsOf(JSON.parse(value))) {
      yield () => ({ query: { ...rest, filter: canonicalJson(make()).slice(0, 1000).toWellFormed() } });
    }
  }
  for (const name of sound.body && !('timeout' in sound.query) ? ['org.matrix.msc4140.delay'] : TOKEN_PARAMETERS) {
    const odds = sound.body ? ODD_NUMERALS.slice(5) : name in sound.query ? ODD_TOKENS : some([...ODD_TOKENS], 1);
    for (const odd of odds) yield () => ({ query: { ...sound.query, [name]: odd } });
  }
  if (!sound.body) return;
  for (const body of [undefined, null, [], 'x', {}]) yield () => ({ body });
  for (const { make, always } of mutationsOf(sound.body)) yield Object.assign(() => ({ body: make() }), { always });
  for (const [name, member] of Object.entries(schema ? sampleOf(schema) : {})) {
    for (const { make } of mutationsOf({ [name]: member })) yield () => ({ body: { ...sound.body, ...make() } });
  }
}

test('no route fails on a request with one thing wrong', { timeout: TIMEOUT_MS }, async () => {
  const routes = stage.server.node.service(Router).routes;
  const [shared, spare] = [await stage.world(), await stage.world('public')];
  for (const row of TABLE) {
    const { auth, body: schema } = routes.find(({ method, path }) => `${method} ${path}` === row.name);
    const world = !row.ownWorld ? shared : ROUNDS > 10 ? await stage.world(row.joinRule) : spare;
    const name = auth === 'server' ? SERVERS[0] : row.rule === 'admin' ? 'admin' : 'moderator';
    const caller = row.name.includes('/logout') ? await stage.user('leaving') : world.callers[name];
    const changes = row.rule.startsWith('self') ? { userId: caller.userId } : {};
    const sound = await requestOf(stage, world, caller, row, changes);
    if (row.method !== 'DELETE' && !row.ownWorld) await attempt(caller, row.method, uriOf(row, sound), sound.body);
    for (const spoil of some([...spoilersOf(sound, schema)])) {
      // A repeated transaction ID would be answered without a look at the request.
      if (sound.params.txnId) sound.params.txnId = randomUUID();
      const request = { ...sound, ...spoil() };
      await attempt(caller, row.method, uriOf(row, request), request.body);
    }
  }
  await readEverything(shared.cast.moderator, shared.roomId, shared.eventId, shared.cast.admin);
});

/** Each of these must succeed, whatever the room holds. */
async function readEverything(reader, roomId, eventId, admin?) {
  const room = `rooms/${enc(roomId)}`;
  const sliding = {
    lists: { x: { ranges: [[0, 0]], timeline_limit: 50, filters: { is_dm: false, not_tags: ['y'] } } },
  };
  const reads = [
    ['GET', `${V3}/sync?filter=${enc(JSON.stringify({ room: { rooms: [roomId] } }))}`],
    ['POST', '/_matrix/client/unstable/org.matrix.simplified_msc3575/sync', sliding],
    ['GET', `${V3}/${room}/messages?dir=b`],
    ['GET', `/_matrix/client/v1/${room}/hierarchy`],
    ['GET', `/_matrix/client/v1/room_summary/${enc(roomId)}`],
    ['GET', `/_matrix/client/v1/${room}/relations/${enc(eventId)}`],
    ['GET', `/_matrix/client/v1/${room}/threads`],
    ['GET', `/_matrix/client/v1/${room}/timestamp_to_event?ts=0&dir=f`],
    ['GET', `${V3}/${room}/joined_members`],
    ['GET', `${V3}/notifications?limit=5`],
    ['GET', `${V3}/publicRooms`],
    ['POST', `${V3}/search`, { search_categories: { room_events: { search_term: 'x' } } }],
    ['POST', `${V3}/user_directory/search`, { search_term: 'x' }],
  ];
  for (const [method, uri, body] of reads) {
    const { status, text } = await stage.call(reader, method, uri, body);
    if (status !== 200) faults.push(`${status} ${uri} ${text}`);
  }
  for (const path of admin ? [room, `${room}/state`, `room/${enc(roomId)}/media`] : []) {
    await attempt(admin, 'GET', `/_synapse/admin/v1/${path}`);
  }
}

/** A listed room in which a local user and a peer's user may send anything. */
async function openRoom(version) {
  const { user, peers, peerJoins, server } = stage;
  const [owner, reader, invitee, admin] = await Promise.all([
    user('a'),
    user('b'),
    user('c'),
    user('d', { admin: true }),
  ]);
  const users = { [owner.userId]: 100, [peers.inside.userId('peer')]: 100 };
  const options = { room_version: version, visibility: 'public', power_level_content_override: { users } };
  const roomId = await owner.createRoom(options);
  await reader.join(roomId);
  const eventId = await owner.send(roomId, 'x');
  const tipId = await peerJoins(peers.inside, roomId, eventId);
  const names = { userId: invitee.userId, eventId, roomId, serverName: server.name };
  return { owner, reader, invitee, admin, names, roomId, eventId, tipId };
}

const transact = (peer, contents) =>
  attempt(peer, 'PUT', `/_matrix/federation/v1/send/${randomUUID()}`, { origin: peer.name, pdus: [], ...contents });

// Version 5 takes floats and huge numbers, and 11 does not.
test.each(['5', '11'])(
  'malformed events harm nothing in a room of version %s',
  { timeout: TIMEOUT_MS },
  async (version) => {
    const { owner, reader, invitee, admin, names, roomId, eventId, ...start } = await openRoom(version);
    const peer = stage.peers.inside;
    let { tipId } = start;
    let accepted = 0;
    async function sendLocally({ type, state_key, content }) {
      const end = state_key === undefined ? `send/${type}/${randomUUID()}` : `state/${type}/${enc(state_key)}`;
      tipId = (await attempt(owner, 'PUT', `${V3}/rooms/${enc(roomId)}/${end}`, content)).body.event_id ?? tipId;
    }
    async function sendRemotely(fields) {
      // The peer's own signing code refuses some of these.
      const event = await stage.peerEvent(peer, roomId, tipId, fields).catch(() => undefined);
      if (!event) return;
      await transact(peer, { pdus: [event.pdu] });
      if (await stage.server.node.rooms.event(event.eventId)) accepted++;
    }
    const envelope = {
      depth: 9,
      origin_server_ts: 1,
      type: 'm.room.message',
      content: { body: 'x' },
      redacts: eventId,
    };
    for (const { make } of some([...mutationsOf(envelope)], 4 * ROUNDS)) await sendRemotely(make());
    for (const origin_server_ts of [-1, Number.MAX_SAFE_INTEGER]) await sendRemotely({ ...envelope, origin_server_ts });
    await sendRemotely({ ...envelope, depth: Number.MAX_SAFE_INTEGER });

    const [local, remote] = [owner.userId, peer.userId('peer')].map((sender) => soundEvents({ ...names, sender }));
    for (const index of local.keys()) {
      for (const [send, events] of [
        [sendRemotely, remote],
        [sendLocally, local],
      ]) {
        const [type, state_key, content] = events[index];
        for (const { make } of some([...mutationsOf(content)], Math.ceil(ROUNDS / 2))) {
          await send({ type, state_key, content: make() });
          if (ROUNDS > 10 && random.below(10) === 0) await readEverything(reader, roomId, eventId, admin);
        }
        // A policy server that is out of reach would hold back all the later events.
        if (type === 'm.room.policy') await sendLocally({ type, state_key, content: {} });
      }
      if (index % 7 === 6) await readEverything(reader, roomId, eventId, admin);
    }
    await attempt(invitee, 'GET', `${V3}/sync`);
    await attempt(owner, 'POST', `${V3}/rooms/${enc(roomId)}/upgrade`, { new_version: '12' });
    expect(accepted).toBeGreaterThan(15);
  },
);

test('malformed EDUs and account data harm nothing', { timeout: TIMEOUT_MS }, async () => {
  const { reader, owner, names, roomId, eventId } = await openRoom('11');
  const peer = stage.peers.inside;
  for (const edu of soundEdus({ ...names, userId: reader.userId, sender: peer.userId('peer') })) {
    for (const { make } of some([...mutationsOf(edu)], 3 * ROUNDS)) {
      const spoilt = make();
      if (spoilt.content?.message_id === eventId) spoilt.content = { ...spoilt.content, message_id: randomUUID() };
      expect((await transact(peer, { edus: [spoilt] })).status).toBe(200);
    }
    await readEverything(reader, roomId, eventId);
  }
  for (const [type, content] of Object.entries(soundAccountData(names))) {
    const scope = `${V3}/user/${enc(reader.userId)}${type === 'm.tag' ? `/rooms/${enc(roomId)}` : ''}`;
    for (const { make } of some([...mutationsOf(content)], Math.ceil(ROUNDS / 4))) {
      await attempt(reader, 'PUT', `${scope}/account_data/${type}`, make());
      await attempt(owner, 'POST', `${V3}/createRoom`, { invite: [reader.userId] });
      await readEverything(reader, roomId, eventId);
    }
  }
});

test('no route fails on a malformed answer from another server', { timeout: TIMEOUT_MS }, async () => {
  const [peer, asker] = [stage.peers.outside, await stage.user('asker')];
  for (const { ask, route, answer } of soundAnswers(peer, asker.userId)) {
    for (const [index, { make }] of [{ make: () => answer }, ...some([...mutationsOf(answer)], 2 * ROUNDS)].entries()) {
      const [method, path] = route.split(' ');
      const asked = peer.requests.length;
      peer.route(method, `/_matrix/federation/v1/${path}`, make);
      const [uri, body] = ask(index);
      await attempt(asker, body ? 'POST' : 'GET', `/_matrix/client/${uri}`, body);
      if (index === 0) expect(peer.requests.length, route).toBeGreaterThan(asked);
    }
  }
});

test('a float is not taken for an object', async () => {
  const [sender, float] = [await stage.user('sender'), new ExactNumber('1.5')];
  const room = { room_version: '5', initial_state: [{ type: 'x', content: float }] };
  expect((await stage.call(sender, 'POST', `${V3}/createRoom`, room)).body.errcode).toBe('M_BAD_JSON');
  const messages = { [sender.userId]: { DEVICE: float } };
  expect((await stage.call(sender, 'PUT', `${V3}/sendToDevice/x/1`, { messages })).body.errcode).toBe('M_BAD_JSON');
});

test('no view has stopped, and a replay gives the same views', { timeout: TIMEOUT_MS }, async () => {
  await stage.server.node.views.level();
  expect(stage.server.node.views.projectors.filter(({ failure }) => failure)).toEqual([]);
  expect(Object.keys(Object.prototype)).toEqual([]);
  await stage.server.expectReplayToMatch();
});
