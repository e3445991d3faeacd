import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { createAccount } from '../../src/ingest/deciders/accounts.js';
import { authEventSlots } from '../../src/matrix/auth/auth-events.js';
import { canonicalJson } from '../../src/matrix/canonical-json.js';
import { hashAndSign } from '../../src/matrix/event-signing.js';
import { sha256 } from '../../src/matrix/signing.js';
import { stateSlot } from '../../src/matrix/state-slot.js';
import { authority } from '../support/certificates.js';
import { enc } from '../support/client.js';
import { fixedDns, startFederatedServer } from '../support/federation.js';
import { upload } from '../support/media.js';
import { atEnd, freePort } from '../support/scratch.js';
import { ScriptedPeer } from '../support/scripted-peer.js';

export const USERS = ['guest', 'stranger', 'invited', 'left', 'banned', 'member', 'moderator', 'admin'];
export const SERVERS = ['inside', 'outside', 'denied'];
/** Only in the room's messages. */
export const SECRET = 'swordfish';

/** A server and three peers, on which any number of worlds can be made. */
export async function startStage(options = {}) {
  const server = await startFederatedServer(
    { registration_shared_secret: 'a secret that no test knows' },
    { services: [fixedDns({ 'denied.test': ['127.0.0.1'] })], ...options },
  );
  // An ACL ignores ports, so the server that it denies needs a host name of its own.
  const port = await freePort();
  const denied = new ScriptedPeer(`denied.test:${port}`, port, authority.issue(['denied.test']));
  await denied.resume();
  atEnd(() => denied.stop());
  const peers = { inside: await ScriptedPeer.start(), outside: await ScriptedPeer.start(), denied };
  const agent = new Agent({ keepAlive: true });
  atEnd(() => agent.destroy());

  /** As a user, a peer or nobody. The URI goes out exactly as it is given. */
  async function call(caller, method, uri, body?) {
    const headers = {};
    if (caller?.token) headers.authorization = `Bearer ${caller.token}`;
    if (caller instanceof ScriptedPeer) {
      const signature = caller.signature(server.name, method, uri, body);
      headers.authorization = `X-Matrix origin="${caller.name}",key="${caller.key.keyId}",sig="${signature}"`;
    }
    const payload = body === undefined ? '' : canonicalJson(body);
    headers['content-length'] = Buffer.byteLength(payload);
    const outgoing = request(server.url, { method, path: uri, headers, agent }).end(payload);
    const [response] = await once(outgoing, 'response');
    const text = Buffer.concat(await response.toArray()).toString();
    const isJson = response.headers['content-type'] === 'application/json';
    return { status: response.statusCode, text, body: isJson ? JSON.parse(text) : {} };
  }

  /** With no password, since hashing one is slow. */
  async function user(name, flags = {}) {
    const [userId, token] = [`@${name}-${randomUUID().slice(0, 8)}:${server.name}`, randomUUID()];
    const session = { deviceId: 'DEVICE', tokenHash: sha256(token, 'base64url') };
    await server.node.submit(createAccount, { userId, session, ...flags });
    return server.anonymous().adopt({ user_id: userId, device_id: 'DEVICE', access_token: token });
  }

  /** A peer's event, with the room's present state for its authority, after the given event. */
  async function peerEvent(peer, roomId, afterId, fields) {
    const room = await server.node.rooms.open(roomId);
    const subject = { sender: peer.userId('peer'), ...fields };
    const slots = authEventSlots(subject, room.version);
    const auth = (await room.state()).filter(({ pdu }) => slots.includes(stateSlot(pdu.type, pdu.state_key)));
    const draft = {
      room_id: roomId,
      depth: Math.min((await server.node.rooms.event(afterId)).pdu.depth + 1, Number.MAX_SAFE_INTEGER),
      origin_server_ts: Date.now(),
      prev_events: [afterId],
      auth_events: auth.map(({ eventId }) => eventId),
    };
    return hashAndSign({ ...draft, ...subject }, room.version, peer.key);
  }

  async function peerJoins(peer, roomId, afterId) {
    const join = { type: 'm.room.member', state_key: peer.userId('peer'), content: { membership: 'join' } };
    const { eventId, pdu } = await peerEvent(peer, roomId, afterId, join);
    const { status, text } = await call(
      peer,
      'PUT',
      `/_matrix/federation/v2/send_join/${enc(roomId)}/${enc(eventId)}`,
      pdu,
    );
    if (status !== 200) throw new Error(`send_join: ${text}`);
    return eventId;
  }

  /** A room, and one caller for each way of standing to it. The guest has joined, and the administrator has not. */
  async function world(joinRule = 'knock') {
    const flags = { guest: { guest: true }, admin: { admin: true } };
    const names = [...USERS, 'other', 'newcomer', 'outcast'];
    const cast = Object.fromEntries(
      await Promise.all(names.map(async (name) => [name, await user(name, flags[name])])),
    );
    const { moderator } = cast;
    const alias = `room-${randomUUID()}`;
    const roomId = await moderator.createRoom({
      name: 'A room',
      room_alias_name: alias,
      invite: [cast.invited.userId],
      power_level_content_override: { invite: 0 },
      initial_state: [{ type: 'm.room.guest_access', content: { guest_access: 'can_join' } }],
    });
    await Promise.all(['guest', 'left', 'banned', 'member', 'other'].map((name) => cast[name].join(roomId)));
    const eventId = await moderator.send(roomId, SECRET);
    await peerJoins(peers.denied, roomId, await peerJoins(peers.inside, roomId, eventId));
    await cast.left.leave(roomId);
    for (const name of ['banned', 'outcast'])
      await moderator.post(`/rooms/${enc(roomId)}/ban`, { user_id: cast[name].userId });
    await moderator.setState(roomId, 'm.room.server_acl', { allow: ['*'], deny: ['denied.test'] });
    const tipId = await moderator.setState(roomId, 'm.room.join_rules', { join_rule: joinRule });
    const mediaId = (await upload(cast.other, 'a file')).split('/')[1];
    const callers = { anonymous: undefined, ...Object.fromEntries(USERS.map((name) => [name, cast[name]])), ...peers };
    return { cast, callers, roomId, eventId, tipId, mediaId, alias: `#${alias}:${server.name}` };
  }

  return { server, peers, call, user, peerEvent, peerJoins, world };
}
