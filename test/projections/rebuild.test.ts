import { expect, test } from 'vitest';
import { Projections } from '../../src/projections/projections.js';
import { enc } from '../support/client.js';
import { seededRandom } from '../support/random.js';
import { scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

/** Whatever the server refuses is part of the history's randomness. */
async function randomHistory(seed) {
  const server = await TestServer.start();
  const random = seededRandom(seed);
  const users = [await server.register(), await server.register(), await server.register()];
  const rooms = [];
  for (const user of users)
    rooms.push({ id: await user.createRoom({ room_version: random.pick(['1', '6', '10', '12']) }), sent: ['$none'] });

  for (let step = 0; step < 200; step++) {
    const [user, other, room] = [random.pick(users), random.pick(users), random.pick(rooms)];
    const [path, eventId] = [`/rooms/${enc(room.id)}`, random.pick(room.sent)];
    const send = async (content) =>
      room.sent.push(await user.send(room.id, { msgtype: 'm.text', body: `word${step} café`, ...content }));
    const action = random.pick([
      () => send({}),
      () => send({ 'm.mentions': { user_ids: [other.userId] } }),
      () =>
        send({
          'm.relates_to': { rel_type: random.pick(['m.thread', 'm.replace', 'm.reference']), event_id: eventId },
          'm.new_content': {},
        }),
      () => user.join(room.id),
      () => user.join(room.id),
      () => user.post(`${path}/${random.pick(['invite', 'kick', 'ban', 'unban'])}`, { user_id: other.userId }),
      () => user !== users[rooms.indexOf(room)] && user.post(`${path}/${random.pick(['leave', 'forget'])}`),
      () => user.setState(room.id, 'm.room.topic', { topic: `${step}` }).then((id) => room.sent.push(id)),
      () =>
        user.setState(room.id, 'm.room.history_visibility', { history_visibility: random.pick(['joined', 'shared']) }),
      () => user.redact(room.id, eventId),
      () => user.post(`${path}/receipt/m.read/${enc(eventId)}`),
      () => user.put(`/user/${enc(user.userId)}${path}/tags/u.${step % 3}`, { order: 0.5 }),
      () => user.put(`/profile/${enc(user.userId)}/displayname`, { displayname: `Name ${step}` }),
    ]);
    await Promise.resolve(action()).catch((error) => expect(error.message).toMatch(/: 4\d\d /));
  }
  return { server, users, rooms, random };
}

async function answersOf({ users, rooms }) {
  const paths = [
    '/sync?set_presence=offline',
    '/joined_rooms',
    '/devices',
    '/notifications',
    ...rooms.flatMap(({ id }) =>
      ['messages?dir=b&limit=200', 'state', 'members'].map((part) => `/rooms/${enc(id)}/${part}`),
    ),
  ];
  const answers = await Promise.all(users.flatMap((user) => paths.map((path) => user.request('GET', path))));
  // These follow the clock, or the end of the log, which a stop moves by its checkpoint.
  const moving = ['age', 'next_batch', 'start', 'presence', 'last_seen_ts', 'last_seen_ip'];
  return JSON.parse(
    JSON.stringify(
      answers.map(({ status, body }) => ({ status, body })),
      (key, value) => (moving.includes(key) ? undefined : value),
    ),
  );
}

test.each([1, 2, 3])('a random history gives the same views however it is cut into batches (seed %i)', async (seed) => {
  const { server, random } = await randomHistory(seed);
  const { log, views: live } = server.node;
  await live.level();
  const expected = await live.summaries();
  const commits = [];
  for await (const batch of log.read(1))
    commits.push(...batch.filter(({ position }) => position <= expected[0].position));

  const views = await Projections.open({ ...live.options, folder: scratchFolder() });
  while (commits.length > 0) {
    views.offer(commits.splice(0, 1 + random.below(random.pick([2, 30]))));
    if (random.below(2) === 0) await views.level();
    if (random.below(4) === 0) await views.store.flush();
  }
  await views.level();
  expect(await views.summaries()).toEqual(expected);
  await views.close();
});

test('with the views deleted, or any one of them rebuilt, every answer and digest is as before', async () => {
  const history = await randomHistory(4);
  const { server } = history;
  const digests = async () => {
    await server.node.views.level();
    return (await server.node.views.summaries()).map(({ name, digest }) => `${name} ${digest}`);
  };
  const [answers, before] = [await answersOf(history), await digests()];
  expect(answers.filter(({ status }) => status === 200).length).toBeGreaterThan(answers.length / 2);

  await server.restart({ deleteViews: true });
  expect(await digests()).toEqual(before);
  expect(await answersOf(history)).toEqual(answers);
  for (const view of server.node.views.options.views) {
    await server.node.views.rebuild([view]);
    await server.node.views.level();
  }
  expect(await digests()).toEqual(before);
  expect(await answersOf(history)).toEqual(answers);
});
