import { beforeAll, expect, test } from 'vitest';
import { parseConfig } from '../../src/config/load.js';
import { destinations } from '../../src/projections/views/destinations.js';
import { federatesWith } from '../../src/services/peers/server-lists.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { bodiesOf, historyOf } from '../support/room-reading.js';
import { eventually } from '../support/scratch.js';
import { ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom, V1 } from '../support/scripted-room.js';

test.each([
  [{}, 'any.test', true],
  [{ allowed_servers: [] }, 'any.test', false],
  [{ allowed_servers: ['a.test'] }, 'A.TEST:8448', true],
  [{ allowed_servers: ['a.test'] }, 'a.test.evil.test', false],
  [{ allowed_servers: ['a.test:443'] }, 'a.test', false],
  [{ allowed_servers: ['*.test'], denied_servers: ['evil.test'] }, 'evil.test', false],
  [{ denied_servers: ['Evil.test'] }, 'evil.TEST.:1', false],
  [{ denied_servers: ['*.evil.test'] }, 'a.b.evil.test', false],
  [{ denied_servers: ['*.evil.test'] }, 'notevil.test', true],
  [{ denied_servers: ['[2001:db8::*]'] }, '[2001:DB8::1]:8448', false],
])('with %j, federating with %s is %s', (federation, name, expected) => {
  expect(federatesWith(parseConfig({ federation }), name)).toBe(expected);
});

test('a pattern that is no server name is refused', () => {
  expect(() => parseConfig({ federation: { denied_servers: ['https://evil.test'] } })).toThrow(/denied_servers/);
});

let friend, outsider, notary;
beforeAll(async () => {
  [friend, outsider, notary] = await Promise.all([1, 2, 3].map(() => ScriptedPeer.start()));
  notary.route('POST', '/_matrix/key/v2/query', () => ({ server_keys: [notary.key.signJson(outsider.keyResponse())] }));
});

test.each([
  ['is denied', () => ({ denied_servers: [outsider.name] })],
  ['is not allowed', () => ({ allowed_servers: [friend.name] })],
])('a server that %s is neither heard nor asked, and rooms with its users stay whole', async (_, lists) => {
  const server = await startFederatedServer({ federation: { ...lists(), trusted_key_servers: [notary.name] } });
  const [alice, room, userId] = [await server.register(), new ScriptedRoom(friend), outsider.userId('user')];
  room.member(userId, 'join', { key: outsider.key });
  await alice.join(room.roomId, friend.name);
  await room.push(server, room.say('relayed', { sender: userId, key: outsider.key }));
  await alice.put(`/rooms/${enc(room.roomId)}/send/m.room.message/1`, { body: 'ours' });
  await alice.put('/sendToDevice/m.test/1', { messages: { [userId]: { '*': {} } } });
  expect(bodiesOf(await historyOf(alice, room.roomId, 20))).toEqual(['relayed', 'ours']);

  const refusals = await Promise.all([
    alice.refusal('POST', `/join/${enc(`#room:${outsider.name}`)}`, {}),
    alice.refusal('POST', `/join/${enc(`!room:${outsider.name}`)}?via=${outsider.name}`, {}),
    alice.refusal('POST', `/rooms/${enc(room.roomId)}/invite`, { user_id: outsider.userId('other') }),
    alice.refusal('GET', `/_matrix/client/v1/media/download/${outsider.name}/abc`),
    alice.refusal('GET', `/publicRooms?server=${outsider.name}`),
  ]);
  expect(refusals).toEqual(Array(5).fill('403 M_FORBIDDEN'));
  const { failures } = await alice.post('/keys/query', { device_keys: { [userId]: [] } });
  expect(failures[outsider.name].status).toBe(403);
  expect((await outsider.request(server, 'PUT', `${V1}/send/1`, { pdus: [] })).status).toBe(403);
  expect(await friend.ok(server, 'GET', `/_matrix/key/v2/query/${outsider.name}`)).toEqual({ server_keys: [] });
  await eventually(async () => (await server.node.views.get(destinations, [outsider.name]))?.delivered > 0);
  await eventually(() =>
    friend.pdus.some(({ room_id, content }) => room_id === room.roomId && content.body === 'ours'),
  );
  expect(outsider.requests).toEqual([]);
});
