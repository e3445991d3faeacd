import { beforeAll, expect, test } from 'vitest';
import { UnreadTallies } from '../../src/services/push/unread.js';
import { send } from '../../src/services/rooms/actions.js';
import { enc } from '../support/client.js';
import { TestServer } from '../support/server.js';
import { pair, receipt } from '../sync/support.js';

let server;
beforeAll(async () => {
  server = await TestServer.start();
});

async function busyRoom() {
  const { alice, bob, room } = await pair(server);
  const read = async () => {
    const filter = { room: { timeline: { limit: 1 } } };
    const { notification_count, highlight_count } = (await bob.sync({ filter })).rooms.join[room].unread_notifications;
    return [notification_count, highlight_count];
  };
  return {
    ...{ alice, bob, room },
    async fill(count, contentOf) {
      const sent = [];
      for (let start = 0; start < count; start += 100) {
        const contents = Array.from({ length: Math.min(100, count - start) }, (_, at) => contentOf(start + at));
        const event = { roomId: room, sender: alice.userId, type: 'm.room.message' };
        sent.push(...(await Promise.all(contents.map((content) => send(server.node, { ...event, content })))));
      }
      return sent;
    },
    /** As they are carried forward, and as they are counted afresh. */
    async expectCounts(...expected) {
      expect(await read()).toEqual(expected);
      server.node.service(UnreadTallies).clear();
      expect(await read()).toEqual(expected);
    },
  };
}

test('thousands of unread messages are counted exactly, with a mention in any script at their start', async () => {
  const { alice, bob, room, fill, expectCounts } = await busyRoom();
  await bob.setState(room, 'm.room.member', { membership: 'join', displayname: 'Иван' }, bob.userId);
  const named = await alice.send(room, 'Привет, ИВАН!');
  const sent = await fill(5400, (n) => ({ body: `Ивы нет, а ванна ${n}` }));
  await expectCounts(5401, 1);
  expect((await bob.get('/notifications?only=highlight')).notifications).toMatchObject([
    { event: { event_id: named } },
  ]);
  await alice.redact(room, sent[700]);
  await expectCounts(5400, 1);
  await bob.put(`/pushrules/global/room/${enc(room)}`, { actions: [] });
  await expectCounts(1, 1);
  await bob.put('/pushrules/global/content/wild', { pattern: 'ванн? *', actions: ['notify'] });
  await expectCounts(5400, 1);
  await receipt(bob, room, sent[1999]);
  await expectCounts(3400, 0);
});

test('a user who reads more threads than their marks hold finds none of them unread again', async () => {
  const { bob, room, fill, expectCounts } = await busyRoom();
  const roots = await fill(520, () => ({ body: 'root' }));
  const replies = await fill(520, (n) => ({
    body: 'reply',
    'm.relates_to': { rel_type: 'm.thread', event_id: roots[n] },
  }));
  await receipt(bob, room, (await fill(600, () => ({ body: 'later' }))).at(-1), 'm.read', { thread_id: 'main' });
  await expectCounts(520, 0);
  await Promise.all(
    replies.slice(1).map((reply, n) => receipt(bob, room, reply, 'm.read', { thread_id: roots[n + 1] })),
  );
  await expectCounts(1, 0);
});
