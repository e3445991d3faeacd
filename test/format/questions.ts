import { enc, PASSWORD } from '../support/client.js';

const ADMIN = '/_synapse/admin/v1';
const V1 = '/_matrix/client/v1';

/** The requests whose answers the fixture records. None depends on the date, and those that write come last. */
export function questionsAbout({ server, admin, alice, bob, carol, phone, rooms, root, since, filterId, media }) {
  const ask = ({ token }, method, path, body?) => ({ token, method, path, body });
  const get = (client, ...paths) => paths.map((path) => ask(client, 'GET', path));
  const [main, user] = [`/rooms/${enc(rooms.main)}`, `/user/${enc(alice.userId)}`];
  const login = { type: 'm.login.password', identifier: { type: 'm.id.user', user: 'alice' }, device_id: 'LATER' };
  return [
    ...[alice, bob, carol, phone].flatMap((client) => get(client, '/account/whoami')),
    ...Object.values(rooms).flatMap((id) =>
      get(alice, `/rooms/${enc(id)}/state`, `/rooms/${enc(id)}/messages?dir=f&limit=100`),
    ),
    ...get(
      alice,
      '/sync',
      '/joined_rooms',
      '/devices',
      '/pushers',
      '/pushrules/global/content/word',
      '/notifications',
      '/publicRooms',
      '/room_keys/version',
      '/room_keys/keys?version=2',
      `/profile/${enc(alice.userId)}`,
      `/profile/${enc(carol.userId)}`,
      `/directory/room/${enc(`#main:${server.name}`)}`,
      `/directory/room/${enc(`#gone:${server.name}`)}`,
      `${user}/account_data/org.example`,
      `${user}/filter/${filterId}`,
      `${user}${main}/tags`,
      `${main}/joined_members`,
      `${main}/context/${enc(root)}?limit=2`,
      `${V1}${main}/relations/${enc(root)}`,
      `${V1}${main}/threads`,
      ...media.map((id) => `${V1}/media/download/${id}`),
      '/_matrix/client/unstable/org.matrix.msc4140/delayed_events',
    ),
    ...get(
      admin,
      '/_synapse/admin/v2/users?deactivated=true&locked=true',
      `${ADMIN}/whois/${enc(`@dave:${server.name}`)}`,
      `${ADMIN}/registration_tokens`,
      `${ADMIN}/event_reports`,
      `${ADMIN}/rooms`,
      `${ADMIN}/rooms/${enc(rooms.closed)}/block`,
      `${ADMIN}/users/${enc(bob.userId)}/media`,
    ),
    ask(alice, 'POST', '/keys/query', { device_keys: { [alice.userId]: [], [bob.userId]: [] } }),
    ask(alice, 'POST', '/search', {
      search_categories: { room_events: { search_term: 'lighthouse', order_by: 'recent' } },
    }),
    ask(alice, 'POST', '/user_directory/search', { search_term: 'bob' }),
    ...get(bob, `/sync?since=${enc(since)}`),
    ask(bob, 'PUT', `${main}/send/m.room.message/root`, { msgtype: 'm.text', body: 'a retry' }),
    ask(bob, 'POST', '/keys/claim', { one_time_keys: { [alice.userId]: { [alice.deviceId]: 'signed_curve25519' } } }),
    ask({}, 'POST', '/login', { ...login, password: PASSWORD }),
  ];
}
