import { beforeAll, beforeEach, expect, it } from 'vitest';
import {
  aggregatedRooms,
  aggregates,
  children,
  childrenBySender,
  latestEdits,
  threads,
} from '../../src/projections/views/relations.js';
import { enc } from '../support/client.js';
import { TestServer } from '../support/server.js';
import { ids, inRoom } from './support.js';

let server, alice, bob, roomId, root;
beforeAll(async () => {
  server = await TestServer.start();
  [alice, bob] = await Promise.all([server.register(), server.register()]);
});
beforeEach(async () => {
  roomId = await alice.createRoom();
  await bob.join(roomId);
  root = await alice.send(roomId, 'root');
});

const relating = (rel_type, event_id, key?) => ({ 'm.relates_to': { rel_type, event_id, key } });
const reply = (client, parent = root) => client.send(roomId, relating('m.thread', parent));
const edit = (client, parent = root) => client.send(roomId, { ...relating('m.replace', parent), 'm.new_content': {} });
const react = (client, parent = root, key = '👍') =>
  client.send(roomId, relating('m.annotation', parent, key), 'm.reaction');
const bundleOf = async (client, eventId = root) =>
  (await client.get(inRoom(roomId, `event/${enc(eventId)}`))).unsigned['m.relations'];
const related = (rest) => alice.get(inRoom(roomId, `relations/${enc(root)}${rest}`, 'v1'));

it('bundles a thread with its latest reply, and that with its edit, in sync too', async () => {
  await reply(alice);
  const latest = await reply(alice);
  const edited = await edit(alice, latest);
  const thread = (await bundleOf(bob))['m.thread'];
  expect(thread).toMatchObject({ count: 2, current_user_participated: false, latest_event: { event_id: latest } });
  expect(thread.latest_event.unsigned['m.relations']['m.replace'].event_id).toBe(edited);
  await reply(bob);
  const { events } = (await bob.sync()).rooms.join[roomId].timeline;
  expect(events.find(({ event_id }) => event_id === root).unsigned['m.relations']['m.thread']).toMatchObject({
    count: 3,
    current_user_participated: true,
  });
});

it('bundles only valid edits, and none with a redacted original', async () => {
  const valid = await edit(alice);
  await edit(bob);
  await alice.send(roomId, relating('m.replace', root));
  await edit(alice, valid);
  expect((await bundleOf(bob))['m.replace'].event_id).toBe(valid);
  expect(await bundleOf(bob, valid)).toBeUndefined();
  await alice.redact(roomId, root);
  expect(await bundleOf(bob)).toBeUndefined();
});

it('leaves the cells after redactions as if the children had never related', async () => {
  const columns = [children, aggregates, aggregatedRooms, childrenBySender, latestEdits, threads];
  const cells = async () =>
    JSON.stringify(await Promise.all(columns.map((column) => server.node.views.scan(column, { prefix: [roomId] }))));
  const round = async () => [
    await reply(bob),
    await edit(alice),
    await bob.send(roomId, relating('m.reference', root)),
    await react(bob, root, `${Math.random()}`),
  ];
  const empty = await cells();
  const first = await round();
  const afterFirst = await cells();
  for (const eventId of await round()) await alice.redact(roomId, eventId);
  expect(await cells()).toBe(afterFirst);
  expect((await bundleOf(alice))['m.reference']).toEqual({ chunk: [{ event_id: first[2] }] });
  for (const eventId of first) await alice.redact(roomId, eventId);
  expect(await cells()).toBe(empty);
});

it('keeps out of a bundle what the reader ignores or left before', async () => {
  const reader = await server.register();
  await reader.join(roomId);
  const seen = await reply(alice);
  await reply(bob);
  await reader.put(`/user/${reader.userId}/account_data/m.ignored_user_list`, { ignored_users: { [bob.userId]: {} } });
  expect((await bundleOf(reader))['m.thread']).toMatchObject({ count: 1, latest_event: { event_id: seen } });
  await reader.leave(roomId);
  await Promise.all([reply(alice), edit(alice)]);
  const bundle = await bundleOf(reader);
  expect([Object.keys(bundle), bundle['m.thread'].latest_event.event_id]).toEqual([['m.thread'], seen]);
});

it('takes one of several equal annotations, and another once that is redacted', async () => {
  const tries = await Promise.allSettled([react(bob), react(bob), react(bob)]);
  const taken = tries.filter(({ status }) => status === 'fulfilled');
  expect(taken).toHaveLength(1);
  await expect(react(bob)).rejects.toThrow('M_DUPLICATE_ANNOTATION');
  await bob.redact(roomId, taken[0].value);
  const again = [await react(bob), await react(alice), await react(bob, root, '👎')];
  expect(ids((await related('/m.annotation/m.reaction?dir=f')).chunk)).toEqual(again);
});

it('pages through relations, directly and recursively', async () => {
  const replies = [await reply(bob), await reply(bob), await reply(bob)];
  const nested = await react(alice, replies[0]);
  for (const [query, expected] of [
    ['dir=f', replies],
    ['dir=b', replies.toReversed()],
    ['dir=b&recurse=true', [nested, ...replies.toReversed()]],
  ]) {
    const first = await related(`?limit=2&${query}`);
    const second = await related(`?limit=2&${query}&from=${first.next_batch}`);
    expect([ids([...first.chunk, ...second.chunk]), second.next_batch]).toEqual([expected, undefined]);
  }
  await expect(reply(bob, replies[0])).rejects.toThrow('400');
});

it('lists threads by their latest reply', async () => {
  const other = await bob.send(roomId, 'other');
  await reply(bob, other);
  await reply(bob);
  const list = (query) => alice.get(inRoom(roomId, `threads?${query}`, 'v1'));
  const first = await list('limit=1');
  expect(ids([...first.chunk, ...(await list(`from=${first.next_batch}`)).chunk])).toEqual([root, other]);
  expect(ids((await list('include=participated')).chunk)).toEqual([root]);
});

it('rebuilds the same views from the log', () => server.expectReplayToMatch());
