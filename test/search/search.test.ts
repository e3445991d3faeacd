import { writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { engram } from '../support/process.js';
import { TestServer } from '../support/server.js';

let server, alice;
beforeAll(async () => {
  server = await TestServer.start();
  alice = await server.register();
});

async function search(user, search_term, { next = '', ...criteria } = {}) {
  const body = { search_categories: { room_events: { search_term, order_by: 'recent', ...criteria } } };
  return (await user.post(`/search?next_batch=${next}`, body)).search_categories.room_events;
}
const bodiesOf = ({ results }) => results.map(({ result }) => result.content.body);

test('words are found without case or accents, by their start, and inside CJK text', async () => {
  const roomId = await alice.createRoom();
  const texts = [
    'Crème BRÛLÉE in der Straße',
    '明日は東京タワーに行きます',
    '서울에서 만나요',
    'Привет, мир!',
    'upgraded ＴＯＤＡＹ',
  ];
  for (const text of texts) await alice.send(roomId, text);
  const queries = { 'brulee creme': 0, STRASSE: 0, 東京: 1, タワー: 1, 京: 1, 서울: 2, привет: 3, 'upgrade today': 4 };
  for (const [query, index] of Object.entries(queries))
    expect(bodiesOf(await search(alice, query)), query).toEqual([texts[index]]);
  for (const query of ['京都', 'creme today', 'up', '!!!']) expect((await search(alice, query)).count, query).toBe(0);
});

test('old and new texts are found alike, page by page, and redacted ones in neither', async () => {
  const roomId = await alice.createRoom();
  const sent = [];
  for (let start = 0; start < 550; start += 50) {
    sent.push(
      ...(await Promise.all(
        Array.from({ length: 50 }, (_, at) => alice.send(roomId, `hay ${at === 7 ? `needle ${start}` : ''}`)),
      )),
    );
  }
  const last = await alice.send(roomId, 'needle last');
  for (const eventId of [sent[57], sent[507], last]) await alice.redact(roomId, eventId);

  const first = await search(alice, 'needle', { filter: { limit: 5 } });
  await alice.send(roomId, 'needle after the first page');
  const second = await search(alice, 'needle', { filter: { limit: 5 }, next: first.next_batch });
  expect([...bodiesOf(first), ...bodiesOf(second)]).toEqual(
    [450, 400, 350, 300, 250, 200, 150, 100, 0].map((start) => `hay needle ${start}`),
  );
  expect([first.count, second.next_batch]).toEqual([9, undefined]);
  expect((await search(alice, 'hay')).count).toBe(548);
});

test('what a user may not see is neither found nor counted', async () => {
  const bob = await server.register();
  const roomId = await alice.createRoom();
  await alice.setState(roomId, 'm.room.history_visibility', { history_visibility: 'joined' });
  await alice.send(roomId, 'secret before');
  expect((await search(bob, 'secret', { filter: { rooms: [roomId] } })).count).toBe(0);
  await bob.join(roomId);
  await alice.send(roomId, 'secret during');
  await bob.leave(roomId);
  await alice.send(roomId, 'secret after');
  const found = await search(bob, 'secret', { event_context: {}, include_state: true });
  expect([found.count, bodiesOf(found)]).toEqual([1, ['secret during']]);
  expect(JSON.stringify(found)).not.toMatch(/secret (before|after)/);
});

test('rank, keys, context and groups follow the request', async () => {
  const roomId = await alice.createRoom();
  for (const text of ['walrus', 'one two', 'a long text with a walrus in it', 'three']) await alice.send(roomId, text);
  await alice.setState(roomId, 'm.room.topic', { topic: 'walrus facts' });
  expect(bodiesOf(await search(alice, 'walrus', { order_by: 'rank' }))).toEqual([
    'walrus',
    undefined,
    'a long text with a walrus in it',
  ]);
  expect((await search(alice, 'walrus', { keys: ['content.topic'] })).count).toBe(1);
  const event_context = { before_limit: 1, after_limit: 1, include_profile: true };
  const { results, groups } = await search(alice, 'long', {
    event_context,
    groupings: { group_by: [{ key: 'room_id' }] },
  });
  expect(results[0].context).toMatchObject({
    events_before: [{ content: { body: 'one two' } }],
    events_after: [{ content: { body: 'three' } }],
  });
  expect(Object.keys(results[0].context.profile_info)).toEqual([alice.userId]);
  expect(groups.room_id[roomId].results).toEqual([results[0].result.event_id]);
  await expect(search(alice, 'x', { next: 'nonsense' })).rejects.toThrow('400');
});

test('after the redacted texts are erased, a replay gives the same index', async () => {
  const file = `${server.config.data_dir}/engram.yaml`;
  writeFileSync(file, JSON.stringify(server.config));
  expect((await engram('log', 'erase', '--now', '--config', file)).code).toBe(0);
  expect((await engram('log', 'read', '--config', file)).stdout).not.toContain('needle last');
  await server.expectReplayToMatch();
});
