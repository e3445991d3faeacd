import { randomUUID } from 'node:crypto';
import { enc } from '../support/client.js';
import { ScriptedPeer } from '../support/scripted-peer.js';

async function valuesOf({ server, peers, peerEvent }, world, caller, row) {
  const { cast, roomId, eventId, tipId, mediaId, alias } = world;
  const peer = caller instanceof ScriptedPeer ? caller : peers.inside;
  const [resident, visitor] = [peer.userId('peer'), peer.userId('visitor')];
  const values = {
    ...{ roomId, room: roomId, eventId, tipId, mediaId, alias, resident, visitor },
    self: typeof caller?.userId === 'string' ? caller.userId : resident,
    userId: cast.other.userId,
    newcomer: cast.newcomer.userId,
    outcast: cast.outcast.userId,
    serverName: server.name,
    origin: peer.name,
    inside: peers.inside.name,
    key: peer.key.publicKey,
    deviceId: 'DEVICE',
    txnId: randomUUID(),
    newAlias: `#${randomUUID()}:${server.name}`,
  };
  const membership = /"\$(join|knock|leave|invite)"/.exec(row.body)?.[1];
  if (!membership) return values;
  const target = { invite: values.newcomer, leave: resident }[membership] ?? visitor;
  const { pdu, eventId: pduId } = await peerEvent(peer, roomId, tipId, {
    type: 'm.room.member',
    sender: membership === 'invite' ? resident : target,
    state_key: target,
    content: { membership },
  });
  const create = (await server.node.rooms.event(`$${roomId.slice(1)}`)).pdu;
  return { ...values, [membership]: pdu, pduId, create };
}

/** A row's request in parts, `{ params, query, body }`, as this caller would make it. */
export async function requestOf(stage, world, caller, row, changes = {}) {
  const values = { ...(await valuesOf(stage, world, caller, row)), ...changes };
  const fill = (text) => text.replace(/\$(\w+)/g, (_, name) => values[name]);
  const params = [...row.template.matchAll(/:(\w+)(?:=([^/]*))?/g)];
  const body = row.body?.replace(/"\$(\w+)"|\$(\w+)/g, (_, whole, part) =>
    whole ? JSON.stringify(values[whole]) : values[part],
  );
  return {
    params: Object.fromEntries(params.map(([, name, given]) => [name, given ? fill(given) : (values[name] ?? 'x')])),
    query: Object.fromEntries([...new URLSearchParams(row.query)].map(([name, value]) => [name, fill(value)])),
    body: body && JSON.parse(body),
  };
}

export function uriOf({ template }, { params, query }) {
  const path = template.replace(/:(\w+)(?:=[^/]*)?/g, (_, name) => enc(params[name]));
  return Object.keys(query).length > 0 ? `${path}?${new URLSearchParams(query)}` : path;
}
