import { beforeAll, expect, test } from 'vitest';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { eventually } from '../support/scratch.js';
import { ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom } from '../support/scripted-room.js';

let here, there, host, guest;
beforeAll(async () => {
  [here, there] = await Promise.all([startFederatedServer({ guests: true }), startFederatedServer()]);
  host = await there.register();
  guest = here.anonymous();
  guest.adopt(await guest.post('/register?kind=guest'));
});

const refusalOf = (roomId, via) => guest.refusal('POST', `/join/${enc(roomId)}?via=${enc(via)}`, {});
const memberIn = (roomId) => host.request('GET', `/rooms/${enc(roomId)}/state/m.room.member/${enc(guest.userId)}`);

test('a guest joins a room of another server only while it takes guests', async () => {
  const roomId = await host.createRoom({ preset: 'public_chat' });
  expect([await refusalOf(roomId, there.name), (await memberIn(roomId)).status]).toEqual([
    '403 M_GUEST_ACCESS_FORBIDDEN',
    404,
  ]);
  await host.setState(roomId, 'm.room.guest_access', { guest_access: 'can_join' });
  await guest.join(roomId, there.name);
  expect((await memberIn(roomId)).body).toMatchObject({ membership: 'join', kind: 'guest' });
  await host.setState(roomId, 'm.room.guest_access', { guest_access: 'forbidden' });
  await eventually(async () => (await memberIn(roomId)).body.membership === 'leave');
});

test('the join is taken back if only the state shows that the room is closed to guests', async () => {
  const peer = await ScriptedPeer.start();
  expect(await refusalOf(new ScriptedRoom(peer).roomId, peer.name)).toBe('403 M_GUEST_ACCESS_FORBIDDEN');
  expect((await guest.sync()).rooms?.join ?? {}).toEqual({});
  await eventually(() => peer.pdus.some(({ content }) => content.membership === 'leave'));
});
