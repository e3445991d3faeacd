import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { erase } from '../../src/audit/erase.js';
import { enc } from '../support/client.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

let server;
beforeAll(async () => {
  server = await TestServer.start();
});

async function room() {
  const [alice, bob] = await Promise.all([server.register(), server.register()]);
  const roomId = await alice.createRoom();
  await alice.send(roomId, 'before the join');
  await bob.join(roomId);
  const pair = ({ notification_count, highlight_count }) => [notification_count, highlight_count];
  return {
    alice,
    bob,
    roomId,
    say: (body, extra = {}) => alice.send(roomId, { msgtype: 'm.text', body, ...extra }),
    read: (eventId, thread_id?, type = 'm.read') =>
      bob.post(`/rooms/${enc(roomId)}/receipt/${type}/${enc(eventId)}`, { thread_id }),
    counts: async () => pair((await bob.sync()).rooms.join[roomId].unread_notifications),
    async byThread() {
      const filter = { room: { timeline: { unread_thread_notifications: true } } };
      const entry = (await bob.sync({ filter })).rooms.join[roomId];
      const all = { main: entry.unread_notifications, ...entry.unread_thread_notifications };
      return Object.fromEntries(Object.entries(all).map(([thread, counts]) => [thread, pair(counts)]));
    },
  };
}

const mention = ({ userId }) => ({ 'm.mentions': { user_ids: [userId] } });
const relation = (rel_type, event_id) => ({ 'm.relates_to': { rel_type, event_id } });

test('counts rise with messages and mentions, and fall with receipts and own messages', async () => {
  const { alice, bob, roomId, say, read, counts } = await room();
  expect(await counts()).toEqual([0, 0]);
  const first = await say('one');
  await say('quiet', { msgtype: 'm.notice' });
  await say('* one', relation('m.replace', first));
  await alice.setState(roomId, 'm.room.topic', { topic: 'x' });
  expect(await counts()).toEqual([1, 0]);
  const named = await say('two', mention(bob));
  await say('@room, look');
  expect(await counts()).toEqual([3, 2]);
  await read(named, undefined, 'm.read.private');
  await read(first);
  expect(await counts()).toEqual([1, 1]);
  await bob.setState(roomId, 'm.room.member', { membership: 'join', displayname: 'Robert' }, bob.userId);
  await say('robert?');
  expect(await counts()).toEqual([2, 2]);
  await bob.send(roomId, 'here');
  await say('three');
  expect(await counts()).toEqual([1, 0]);
});

test('a count comes with its event, and a receipt brings the lower one', async () => {
  const { bob, roomId, say, read } = await room();
  const since = (await bob.sync()).next_batch;
  const [woken, eventId] = await Promise.all([bob.sync({ since, timeout: 600_000 }), say('one')]);
  expect(woken.rooms.join[roomId].unread_notifications.notification_count).toBe(1);
  await read(eventId);
  const later = await bob.sync({ since: woken.next_batch });
  expect(later.rooms.join[roomId].unread_notifications.notification_count).toBe(0);
});

test('each thread has its own counts, however far back it is', async () => {
  const { bob, roomId, say, read, counts, byThread } = await room();
  const root = await say('root');
  const reply = await say('reply', relation('m.thread', root));
  await say('named', { ...relation('m.thread', root), ...mention(bob) });
  const reference = await say('about the reply', relation('m.reference', reply));
  expect(await byThread()).toEqual({ main: [1, 0], [root]: [3, 1] });
  await read(reference, root);
  await say('later', relation('m.thread', root));
  let last;
  for (let n = 0; n < 70; n++) last = await say(`filler ${n}`);
  expect(await counts()).toEqual([72, 0]);
  await read(last, 'main');
  expect(await byThread()).toEqual({ main: [0, 0], [root]: [1, 0] });
  await say('main again');
  await bob.send(roomId, { body: 'mine', ...relation('m.thread', root) });
  expect(await byThread()).toEqual({ main: [1, 0] });
});

test("a user's own rules and ignore list decide their counts", async () => {
  const { alice, bob, roomId, say, counts } = await room();
  await say('tea time');
  await say('coffee', { flavour: 'strong' });
  await bob.put(`/pushrules/global/room/${enc(roomId)}`, { actions: [] });
  expect(await counts()).toEqual([0, 0]);
  await bob.put('/pushrules/global/content/tea', { pattern: 'TEA', actions: ['notify', { set_tweak: 'highlight' }] });
  expect(await counts()).toEqual([1, 1]);
  const conditions = [{ kind: 'event_property_is', key: 'content.flavour', value: 'strong' }];
  await bob.put('/pushrules/global/override/strong', { conditions, actions: ['notify'] });
  expect(await counts()).toEqual([2, 1]);
  await bob.put(`/user/${enc(bob.userId)}/account_data/m.ignored_user_list`, { ignored_users: { [alice.userId]: {} } });
  expect(await counts()).toEqual([0, 0]);
});

test('rules are ordered, changed and deleted, and sync tells of it', async () => {
  const alice = await server.register();
  const rulesIn = (sync) => sync.account_data?.events.find(({ type }) => type === 'm.push_rules')?.content;
  const initial = await alice.sync();
  expect(rulesIn(initial)).toEqual(await alice.get('/pushrules/'));
  expect(rulesIn(await alice.sync({ since: initial.next_batch }))).toBeUndefined();
  const poll = alice.sync({ since: initial.next_batch, timeout: 600_000 });
  const path = '/pushrules/global/override';
  for (const id of ['a', 'b', 'c?after=b', 'd?before=a', 'b']) await alice.put(`${path}/${id}`, { actions: [] });
  expect(rulesIn(await poll)).toBeDefined();
  await alice.ok('DELETE', `${path}/c`);
  const ids = (await alice.get('/pushrules/global/')).override.map(({ rule_id }) => rule_id);
  expect(ids.slice(0, 5)).toEqual(['.m.rule.master', 'b', 'd', 'a', '.m.rule.suppress_notices']);
  await alice.put(`${path}/.m.rule.master/enabled`, { enabled: true });
  await alice.put(`${path}/.m.rule.master/actions`, { actions: ['notify'] });
  expect(await alice.get(`${path}/.m.rule.master`)).toMatchObject({
    enabled: true,
    actions: ['notify'],
    default: true,
  });
  expect(await alice.get(`${path}/a/enabled`)).toEqual({ enabled: true });

  const costly = { pattern: 'a?'.repeat(150), actions: [] };
  await alice.put('/pushrules/global/content/first', costly);
  expect(await alice.refusal('PUT', '/pushrules/global/content/second', costly)).toBe('400 M_INVALID_PARAM');
  expect(await alice.refusal('GET', `${path}/c`)).toBe('404 M_NOT_FOUND');
  expect(await alice.refusal('PUT', `${path}/c/enabled`, { enabled: true })).toBe('404 M_NOT_FOUND');
  expect(await alice.refusal('PUT', `${path}/.mine`, { actions: [] })).toBe('400 M_INVALID_PARAM');
  expect(await alice.refusal('PUT', `${path}/e?before=c`, { actions: [] })).toBe('400 M_INVALID_PARAM');
  expect(await alice.refusal('PUT', '/pushrules/global/content/e', { actions: [] })).toBe('400 M_MISSING_PARAM');
});

test('rules for a room follow its members into the room that replaces it', async () => {
  const { alice, bob, roomId } = await room();
  const muting = (id) => ({ conditions: [{ kind: 'event_match', key: 'room_id', pattern: id }], actions: [] });
  await bob.put(`/pushrules/global/override/${enc(roomId)}`, muting(roomId));
  await bob.put(`/pushrules/global/room/${enc(roomId)}`, { actions: ['notify'] });
  const next = await alice.createRoom({ creation_content: { predecessor: { room_id: roomId } } });
  await bob.join(next);
  expect(await eventually(() => bob.get(`/pushrules/global/override/${enc(next)}`))).toMatchObject(muting(next));
  expect(await bob.get(`/pushrules/global/room/${enc(next)}/actions`)).toEqual({ actions: ['notify'] });
});

test('notifications are listed newest first, across rooms and pages', async () => {
  const { alice, bob, say, read } = await room();
  const seen = await say('one');
  await read(seen);
  const invitedTo = await alice.createRoom({ invite: [bob.userId] });
  const named = await say('two', mention(bob));
  const first = await bob.get('/notifications?limit=2');
  expect(first.notifications).toMatchObject([
    { event: { event_id: named }, read: false },
    { room_id: invitedTo, event: { content: { membership: 'invite' } } },
  ]);
  const second = await bob.get(`/notifications?limit=2&from=${first.next_token}`);
  expect(second.notifications).toMatchObject([{ event: { event_id: seen }, read: true }]);
  expect(second.next_token).toBeNull();
  expect((await bob.get('/notifications?only=highlight')).notifications).toMatchObject([
    { event: { event_id: named } },
  ]);
});

test('counts that are carried forward agree with a plain model, through a random history', async () => {
  const { alice, bob, roomId, say, read, byThread } = await room();
  const threads = ['main', await say('first root'), await say('second root')];
  const sent = threads.slice(1).map((eventId) => ({ eventId, thread: 'main', unread: true, named: false }));
  const clear = (thread, through = sent.length) => {
    for (const one of sent.slice(0, through + 1)) if (!thread || one.thread === thread) one.unread = false;
  };
  const steps = fc.sample(fc.tuple(fc.nat(11), fc.nat(2), fc.nat()), { seed: 5, numRuns: 120, unbiased: true });
  for (const [kind, place, pick] of steps) {
    const [thread, index] = [threads[place], pick % sent.length];
    const inThread = place > 0 ? relation('m.thread', thread) : {};
    if (kind < 8) {
      const named = kind === 0;
      sent.push({
        eventId: await say('text', { ...inThread, ...(named && mention(bob)) }),
        thread,
        unread: true,
        named,
      });
    } else if (kind === 8) {
      await bob.send(roomId, { body: 'mine', ...inThread });
      clear(thread);
    } else if (kind === 9 && index > 1) {
      await alice.redact(roomId, sent.splice(index, 1)[0].eventId);
    } else {
      const scope = kind === 10 ? sent[index].thread : undefined;
      await read(sent[index].eventId, scope);
      clear(scope, index);
    }
    const expected = { main: [0, 0] };
    for (const one of sent.filter(({ unread }) => unread)) {
      const [all, named] = expected[one.thread] ?? [0, 0];
      expected[one.thread] = [all + 1, named + Number(one.named)];
    }
    expect(await byThread()).toEqual(expected);
  }
});

test('a redacted message stops counting, and its erasure leaves the views as they are', async () => {
  const { alice, bob, roomId, say, counts } = await room();
  const root = await say('root');
  const doomed = [await say('secret', { ...mention(bob), ...relation('m.thread', root) })];
  for (let n = 0; n < 40; n++) await say(`filler ${n}`);
  doomed.push(await say('recent', mention(bob)), await say('quiet', { msgtype: 'm.notice' }));
  expect(await counts()).toEqual([43, 2]);
  for (const eventId of doomed) await alice.redact(roomId, eventId);
  expect(await counts()).toEqual([41, 0]);
  expect((await erase(server.node.views, { releasedByMs: Date.now() })).log.erased).toBeGreaterThanOrEqual(3);
  await server.expectReplayToMatch();
  expect(await counts()).toEqual([41, 0]);
});
