// Thousands of servers on loopback, a notary that has all their keys, and a large room of their users.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createHttpsServer } from 'node:https';
import { createServer } from 'node:net';
import { identify } from '../../../src/matrix/event-signing.js';
import { SigningKey } from '../../../src/matrix/signing.js';
import { authority } from '../../../test/support/certificates.js';
import { atEnd } from '../../../test/support/scratch.js';
import { reply, ScriptedPeer } from '../../../test/support/scripted-peer.js';
import { ScriptedRoom, V1, V2 } from '../../../test/support/scripted-room.js';

const DAY_MS = 86_400_000;
const KINDS = ['live', 'refusing', 'hanging'];

const keyResponseOf = (key, validUntilMs) =>
  key.signJson({
    server_name: key.serverName,
    valid_until_ts: validUntilMs,
    verify_keys: { [key.keyId]: { key: key.publicKey } },
    old_verify_keys: {},
  });

/** Gives the port. */
async function listen(onConnection) {
  const sockets = new Set();
  const listener = createServer((socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
    onConnection(socket);
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => {
    listener.close();
    for (const socket of sockets) socket.destroy();
  });
  return listener.address().port;
}

/** A third of the servers give their keys and take transactions, a third refuse connections, and a third hang. */
export async function startOldNetwork(size) {
  const [notary, responses] = [await ScriptedPeer.start(), new Map()];
  const live = createHttpsServer({ ...authority.issue(), keepAliveTimeout: 120_000 }, (request, response) => {
    const isForKeys = request.url.startsWith('/_matrix/key/v2/server');
    const body = isForKeys ? responses.get(request.headers.host) : '{"pdus":{}}';
    request.resume().on('end', () => response.writeHead(200, { 'content-type': 'application/json' }).end(body));
  });
  const nameOf = {
    live: async () => `127.0.0.1:${await listen((socket) => live.emit('connection', socket))}`,
    hanging: async () => `127.0.0.1:${await listen((socket) => socket.resume())}`,
    // The notary holds this port on 127.0.0.1 alone, so nothing takes connections to it at another address.
    refusing: (index) => `127.1.${Math.floor(index / 250)}.${(index % 250) + 1}:${notary.port}`,
  };
  const keys = [];
  for (let index = 0; index < size; index++) {
    const kind = KINDS[index % KINDS.length];
    const key = new SigningKey(await nameOf[kind](index), 'ed25519:a', randomBytes(32));
    const response = keyResponseOf(key, Date.now() + (kind === 'live' ? DAY_MS : -100 * DAY_MS));
    responses.set(key.serverName, JSON.stringify(notary.key.signJson(response)));
    keys.push(key);
  }
  notary.route('POST', '/_matrix/key/v2/query', ({ body }) => {
    const known = Object.keys(body.server_keys).flatMap((name) => responses.get(name) ?? []);
    return reply(200, `{"server_keys":[${known.join(',')}]}`);
  });
  return { notary, keys };
}

/** Its large answers are ready beforehand, so that the peer's own work is not in the figures. */
export async function startOldRoom({ keys }, size) {
  const peer = await ScriptedPeer.start();
  const room = new ScriptedRoom(peer);
  room.setState('m.room.history_visibility', { history_visibility: 'shared' });
  const foundations = [...room.events.values()];
  const longAgoMs = Date.now() - 1000 * DAY_MS;
  for (let index = 1; index < size; index++) {
    const key = keys[index % keys.length];
    const content = { membership: 'join', displayname: `Member ${index}` };
    room.member(`@member${index}:${key.serverName}`, 'join', { key, content, origin_server_ts: longAgoMs + index });
  }
  const state = [...room.events.values()];
  const [pdus, ids] = ['pdu', 'eventId'].map((part) => (events) => JSON.stringify(events.map((event) => event[part])));
  const [all, chain] = [pdus(state), pdus(foundations)];
  const servers = JSON.stringify([peer.name, ...keys.slice(0, size).map(({ serverName }) => serverName)]);
  const whole = (name) => Buffer.from(`{"${name}":${all},"auth_chain":${chain}}`);
  const answers = {
    join: whole('state'),
    partialJoin: `{"state":${chain},"auth_chain":${chain},"members_omitted":true,"servers_in_room":${servers}}`,
    state: whole('pdus'),
    state_ids: `{"pdu_ids":${ids(state)},"auth_chain_ids":${ids(foundations)}}`,
  };
  const atJoin = new Set();
  peer.route('PUT', `${V2}/send_join/:roomId/:eventId`, ({ body, query }) => {
    atJoin.add(room.adopt(identify(body, room.version)).eventId);
    return reply(200, query.get('omit_members') === 'true' ? answers.partialJoin : answers.join);
  });
  for (const [name, member, chainMember, part] of [
    ['state', 'pdus', 'auth_chain', pdus],
    ['state_ids', 'pdu_ids', 'auth_chain_ids', ids],
  ]) {
    peer.route('GET', `${V1}/${name}/:roomId`, ({ query }) => {
      if (atJoin.has(query.get('event_id'))) return reply(200, answers[name]);
      const before = room.stateBefore(query.get('event_id'));
      return reply(200, `{"${member}":${part(before.state)},"${chainMember}":${part(before.chain)}}`);
    });
  }
  peer.takeTransactions(({ body }) => {
    for (const pdu of body.pdus ?? []) room.adopt(identify(pdu, room.version));
  });
  return room;
}
