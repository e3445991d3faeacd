import { expect, test } from 'vitest';
import { folderWithKey, newKey, on, sharedFolderUrl } from '../cluster/nodes.js';
import { enc } from '../support/client.js';
import { TestServer } from '../support/server.js';
import { bodies, ephemeral, LONG, pair, SLIDING, setPresence, type, untilWaiting } from './support.js';

test('a client can take its token from one node to another', async () => {
  const [log, key] = [sharedFolderUrl(), newKey()];
  const start = (roles) => TestServer.start({ log, data_dir: folderWithKey(key) }, { roles });
  const writer = await start(['writer', 'api']);
  const other = await start(['api']);
  const { alice, bob, room } = await pair(writer);
  let since;
  const syncOn = async (node, timeout = 0) => {
    const answer = await on(node, bob).sync({ since, timeout, set_presence: 'offline' });
    since = answer.next_batch;
    return answer;
  };
  await syncOn(writer);

  const waiting = syncOn(other, LONG);
  await untilWaiting(other, bob.userId);
  await alice.send(room, 'across');
  expect(bodies((await waiting).rooms.join[room].timeline.events)).toEqual(['across']);

  await type(alice, room, true);
  expect(ephemeral(await syncOn(other, LONG), room, 'm.typing')).toEqual({ user_ids: [alice.userId] });
  expect((await syncOn(writer)).rooms).toBeUndefined();

  await setPresence(on(other, alice), 'unavailable');
  expect((await syncOn(writer, LONG)).presence.events).toMatchObject([{ content: { presence: 'unavailable' } }]);
  expect((await syncOn(other)).presence.events).toEqual([]);

  const { pos } = await bob.post(SLIDING);
  expect(await on(other, bob).refusal('POST', `${SLIDING}?pos=${enc(pos)}`, {})).toBe('400 M_UNKNOWN_POS');
});
