import { expect, test } from 'vitest';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { eventually } from '../support/scratch.js';

test('a redaction that is redacted while a server is down still takes effect there', async () => {
  const [here, there] = [await startFederatedServer(), await startFederatedServer()];
  const [alice, bob] = [await here.register(), await there.register()];
  const roomId = await alice.createRoom({ room_version: '10' });
  await bob.join(roomId, here.name);
  const seenThere = (eventId) => eventually(() => bob.get(`/rooms/${enc(roomId)}/event/${enc(eventId)}`));
  const secret = await alice.send(roomId, 'secret');
  await seenThere(secret);

  await there.stop();
  await alice.redact(roomId, await alice.redact(roomId, secret));
  const last = await alice.send(roomId, 'last');
  await there.resume();
  await seenThere(last);
  expect((await seenThere(secret)).content).toEqual({});
});
