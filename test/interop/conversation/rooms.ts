import { enc } from '../../support/client.js';

const C = '/_matrix/client';
const text = (body, extra = {}) => ({ msgtype: 'm.text', body, ...extra });
export const QUIET = { presence: { types: [] }, account_data: { types: [] } };

export async function membership(side) {
  const [owner, member, stranger] = await side.users('olga', 'max', 'stan');
  const initial_state = [{ type: 'm.room.join_rules', content: { join_rule: 'knock' } }];
  const roomId = side.call(
    '!club',
    await owner.createRoom({ preset: 'private_chat', name: 'Клуб', topic: 'Chess', initial_state }),
  );
  const room = `/rooms/${enc(roomId)}`;
  const { next_batch: since } = await member.quietly.sync();
  const look = () => member.sync({ since, filter: { ...QUIET, room: { include_leave: true } } });
  await member.post(`${room}/join`);
  await member.post(`/knock/${enc(roomId)}`, { reason: 'Please' });
  await look();
  await owner.post(`${room}/invite`, { user_id: member.userId, reason: 'Welcome' });
  await look();
  await member.post(`/join/${enc(roomId)}`);
  await owner.post(`${room}/invite`, { user_id: member.userId });
  await member.post(`${room}/forget`);
  for (const path of ['members', 'members?membership=join', 'joined_members', 'state']) {
    await member.get(`${room}/${path}`);
    await stranger.get(`${room}/${path}`);
  }
  await member.get('/joined_rooms');
  for (const action of ['invite', 'kick', 'ban', 'unban']) {
    await stranger.post(`${room}/${action}`, { user_id: owner.userId });
    await owner.post(`${room}/${action}`);
    await owner.post(`${room}/${action}`, { user_id: 'not an ID' });
  }
  await member.post(`${room}/kick`, { user_id: owner.userId });
  await owner.post(`${room}/kick`, { user_id: stranger.userId });
  await owner.post(`${room}/unban`, { user_id: member.userId });
  await owner.post(`${room}/ban`, { user_id: member.userId, reason: 'Cheating' });
  side.circumstance = ' (just banned)';
  await look();
  side.circumstance = '';
  await member.post(`${room}/join`);
  await owner.post(`${room}/invite`, { user_id: member.userId });
  await owner.post(`${room}/unban`, { user_id: member.userId });
  await member.post(`${room}/forget`);
  await member.get(`${room}/messages?dir=b`);
  await stranger.post(`${room}/leave`);
  await stranger.post(`/join/${enc(`#none:${side.name}`)}`);
  await stranger.post(`/join/${enc(`!none:${side.name}`)}`);
  await stranger.post('/join/nonsense');

  const openId = (await owner.put('/createRoom/1', { preset: 'public_chat' })).room_id;
  const open = `/rooms/${enc(openId)}`;
  await owner.put(`${open}/invite/1`, { user_id: member.userId });
  await member.put(`${open}/join/2`);
  for (const action of ['kick', 'kick', 'ban', 'unban'])
    await owner.put(`${open}/${action}/${action}`, { user_id: member.userId });
  await member.put(`/join/${enc(openId)}/3`);
  await member.put(`${open}/leave/4`);
  await member.put(`${open}/forget/1`);
}

export async function creation(side) {
  const [owner, friend] = await side.users('cleo', 'carl');
  for (const options of [
    {},
    { preset: 'trusted_private_chat', is_direct: true, invite: [friend.userId] },
    { visibility: 'public', room_alias_name: 'made', name: 'Made', topic: 'Here', room_version: '11' },
    { preset: 'public_chat', room_version: '6', creation_content: { 'm.federate': false } },
  ]) {
    await owner.get(`/rooms/${enc((await owner.post('/createRoom', options)).room_id)}/state`);
  }
  for (const options of [
    { room_alias_name: 'made' },
    { room_alias_name: 'a b:c' },
    { room_version: '99' },
    { room_version: 1 },
    { invite: ['x'] },
    { preset: 'x' },
  ])
    await owner.post('/createRoom', options);
  const old = await owner.quietly.createRoom({ room_version: '10', name: 'Old' });
  await friend.quietly.join(old);
  await friend.post(`/rooms/${enc(old)}/upgrade`, { new_version: '11' });
  await owner.post(`/rooms/${enc(old)}/upgrade`, { new_version: '99' });
  await owner.post(`/rooms/${enc(old)}/upgrade`);
  const { replacement_room } = await owner.post(`/rooms/${enc(old)}/upgrade`, { new_version: '12' });
  for (const roomId of [old, replacement_room]) await owner.get(`/rooms/${enc(roomId)}/state`);
}

export async function messages(side) {
  const [writer, reader, stranger] = await side.users('wim', 'rita', 'sten');
  const roomId = side.call('!talk', await writer.quietly.createRoom({ name: 'Talk' }));
  const room = `/rooms/${enc(roomId)}`;
  await reader.quietly.join(roomId);
  const first = await writer.send(roomId, 'lunch on friday');
  const relate = (who, rel_type, content, type?, more?) =>
    who.send(roomId, { ...content, 'm.relates_to': { rel_type, event_id: first, ...more } }, type);
  await relate(writer, 'm.replace', text('* lunch', { 'm.new_content': text('lunch at noon') }));
  await relate(reader, 'm.thread', text('where?'));
  await relate(reader, 'm.reference', {}, 'org.example.vote');
  for (const _ of ['once', 'twice']) await relate(reader, 'm.annotation', {}, 'm.reaction', { key: '👍' });
  const regretted = (await writer.post(`${room}/send/org.example.note`, { note: 'oops' })).event_id;
  await reader.redact(roomId, regretted);
  await writer.put(`${room}/redact/${enc(regretted)}/1`, { reason: 'Typo' });
  await writer.post(`${room}/redact/${enc(await writer.send(roomId, {}, 'org.example.note'))}`, { reason: 'Again' });
  await stranger.send(roomId, 'let me in');
  await writer.send(roomId, text('x'.repeat(70_000)));
  await writer.send(roomId, text('half', { part: 0.5 }));
  await writer.put(`${room}/send/m.room.message/empty`, '');

  await writer.put(`${room}/state/m.room.name`, { name: 'Lunch' });
  await writer.setState(roomId, 'org.example', { a: 1 }, 'key');
  await reader.setState(roomId, 'm.room.name', { name: 'Mine' });
  await writer.setState(roomId, 'org.example', {}, reader.userId);
  await writer.setState(roomId, 'm.room.canonical_alias', { alias: `#none:${side.name}` });
  await writer.setState(roomId, 'm.room.power_levels', { ban: 'high' });
  for (const path of ['m.room.name', 'm.room.name/?format=event', 'org.example/key', 'org.example/none'])
    await reader.get(`${room}/state/${path}`);

  const lazy = enc(JSON.stringify({ lazy_load_members: true }));
  const { end } = await reader.get(`${room}/messages?dir=b&limit=3`);
  const [event, v1] = [enc(first), `${C}/v1${room}`];
  for (const who of [writer, reader, stranger]) {
    for (const path of [
      `${room}/messages?dir=b&limit=100&from=${end}&filter=${lazy}`,
      `${room}/messages?dir=f&limit=2`,
      `${room}/event/${event}`,
      `${room}/event/${enc(regretted)}`,
      `${room}/event/$none`,
      `/events/${event}`,
      `${room}/context/${event}?limit=2`,
      `${room}/context/$none`,
      `${v1}/relations/${event}?limit=2`,
      `${v1}/relations/${event}/m.thread?recurse=true`,
      `${v1}/relations/${event}/m.annotation/m.reaction?dir=f`,
      `${v1}/relations/$none`,
      `${v1}/threads`,
      `${v1}/timestamp_to_event?ts=0&dir=f`,
      `${v1}/timestamp_to_event?ts=0&dir=b`,
    ]) {
      await who.get(path);
    }
  }
  for (const query of ['dir=x', 'dir=b&from=nonsense', 'dir=b&limit=x', 'dir=b&filter={', ''])
    await reader.get(`${room}/messages?${query}`);

  const search = (room_events) => reader.post('/search', { search_categories: { room_events } });
  await search({ search_term: 'where' });
  await search({
    search_term: 'where',
    order_by: 'recent',
    include_state: true,
    filter: { limit: 1 },
    event_context: { before_limit: 1, after_limit: 1, include_profile: true },
    groupings: { group_by: [{ key: 'room_id' }, { key: 'sender' }] },
  });
  await search({ search_term: 'nothing' });
  await search({});
  await reader.post(`${room}/report/${event}`, { reason: 'Rude' });
  await stranger.post(`${room}/report/${event}`, { reason: 'Rude' });
  await writer.send(roomId, { body: 'no msgtype' });
  await reader.post(`${room}/report`, { reason: 'Dull' });
  await reader.post(`/rooms/!none:${side.name}/report`, { reason: 'Dull' });
}

export async function directory(side) {
  const [owner, visitor] = await side.users('dirk', 'vera');
  const spaceId = await owner.quietly.createRoom({ name: 'Harbour', creation_content: { type: 'm.space' } });
  const roomId = await owner.quietly.createRoom({ name: 'Harbour quay', topic: 'Boats' });
  const secretId = await owner.quietly.createRoom({ preset: 'private_chat' });
  await owner.quietly.setState(spaceId, 'm.space.child', { via: [side.name] }, roomId);
  const alias = `/directory/room/${enc(`#quay:${side.name}`)}`;
  await visitor.get(alias);
  for (const _ of ['once', 'twice']) await owner.put(alias, { room_id: roomId });
  await owner.put(`/directory/room/${enc('#quay:example.org')}`, { room_id: roomId });
  await owner.put(`/directory/room/${enc(`#_irc_quay:${side.name}`)}`, { room_id: roomId });
  await owner.get('/directory/room/nonsense');
  await side.speaker().get(alias);
  await owner.get(`/rooms/${enc(roomId)}/aliases`);
  await owner.get(`${C}/unstable/org.matrix.msc2432/rooms/${enc(roomId)}/aliases`);
  await visitor.get(`/rooms/${enc(roomId)}/aliases`);

  const listing = `/directory/list/room/${enc(roomId)}`;
  await visitor.put(listing, { visibility: 'public' });
  await owner.put(listing, { visibility: 'public' });
  await visitor.get(listing);
  await visitor.get(`/directory/list/room/!none:${side.name}`);
  const filter = { generic_search_term: 'harbour' };
  await visitor.until(({ chunk }) => chunk[0]?.topic, 'POST', '/publicRooms', { filter });
  await side.speaker().get('/publicRooms?limit=9');
  await visitor.get('/publicRooms?limit=9');
  await visitor.until(
    ({ rooms }) => rooms.length === 2 && rooms[0].name,
    'GET',
    `${C}/v1/rooms/${enc(spaceId)}/hierarchy`,
  );
  await visitor.get(`${C}/v1/rooms/${enc(spaceId)}/hierarchy?limit=1`);
  await visitor.get(`${C}/v1/rooms/${enc(secretId)}/hierarchy`);
  for (const who of [owner, visitor, side.speaker()]) await who.get(`${C}/v1/room_summary/${enc(roomId)}`);
  await visitor.get(`${C}/v1/room_summary/${enc(secretId)}`);
  await visitor.get(`${C}/unstable/im.nheko.summary/summary/${enc(spaceId)}`);
  await visitor.get(`${C}/unstable/im.nheko.summary/rooms/${enc(roomId)}/summary`);
  await visitor.delete(alias);
  for (const _ of ['once', 'twice']) await owner.delete(alias);
}

export async function delayedEvents(side) {
  const user = await side.user('delia');
  const room = `/rooms/${enc(await user.quietly.createRoom())}`;
  const base = `${C}/unstable/org.matrix.msc4140/delayed_events`;
  const delay = async (path, ms = 600_000) =>
    (await user.put(`${room}/${path}?org.matrix.msc4140.delay=${ms}`, text('later'))).delay_id;
  const [message, state] = [await delay('send/m.room.message/1'), await delay('state/org.example/key')];
  await delay('send/m.room.message/2', 9e9);
  await user.get(base);
  await user.get(`${base}/${state}`);
  await user.post(`${base}/${message}`, { action: 'restart' });
  await user.post(`${base}/${message}/restart`);
  await user.post(`${base}/${message}/send`);
  for (const _ of ['once', 'twice']) await user.post(`${base}/${state}/cancel`);
  await user.get(`${base}/${state}`);
}

export async function syncing(side) {
  const [alice, bob] = await side.users('sal', 'sob');
  const roomId = side.call('!chat', await alice.quietly.createRoom({ preset: 'private_chat', invite: [bob.userId] }));
  side.call('!invited', await alice.quietly.createRoom({ name: 'Later', invite: [bob.userId] }));
  const room = `/rooms/${enc(roomId)}`;
  await bob.quietly.join(roomId);
  const { next_batch: since } = await bob.sync();
  const { end: from } = await bob.quietly.get('/initialSync?limit=0');
  const first = await alice.quietly.send(roomId, 'hello');
  await alice.quietly.send(roomId, text('in a thread', { 'm.relates_to': { rel_type: 'm.thread', event_id: first } }));
  await alice.put(`${room}/typing/${alice.userId}`, { typing: true, timeout: 120_000 });
  await alice.put(`${room}/typing/${bob.userId}`, { typing: true });
  await alice.post(`${room}/receipt/m.read/${enc(first)}`, { thread_id: 'main' });
  await alice.post(`${room}/receipt/m.unknown/${enc(first)}`);
  await alice.post(`${room}/receipt/m.read/${enc(first)}`, { thread_id: '' });
  await bob.post(`${room}/read_markers`, { 'm.fully_read': first, 'm.read.private': first });
  await alice.put('/sendToDevice/org.example/1', { messages: { [bob.userId]: { '*': { n: 1 } } } });
  await alice.put('/sendToDevice/org.example/2');
  await alice.quietly.put(`/presence/${alice.userId}/status`, { presence: 'online', status_msg: 'Here' });

  await bob.sync({ since });
  await bob.sync({
    filter: { room: { timeline: { limit: 1, unread_thread_notifications: true }, state: { lazy_load_members: true } } },
  });
  await bob.sync({
    'org.matrix.msc4222.use_state_after': true,
    filter: { ...QUIET, room: { timeline: { limit: 1 } } },
  });
  await bob.sync({ since, filter: { ...QUIET, event_format: 'federation' } });
  await bob.sync({ since, filter: { ...QUIET, event_fields: ['type', 'content.body'] } });
  for (const query of [{ since: 'nonsense' }, { filter: '999' }, { set_presence: 'x' }]) await bob.sync(query);
  await bob.get('/initialSync?limit=2');
  await bob.get(`${room}/initialSync?limit=2`);
  await bob.get(`/events?timeout=0&from=${from}`);
  await bob.get('/notifications');
  await bob.get('/notifications?only=highlight');

  const sliding = `${C}/unstable/org.matrix.simplified_msc3575/sync?timeout=0`;
  const extensions = Object.fromEntries(
    ['to_device', 'e2ee', 'account_data', 'receipts', 'typing'].map((name) => [name, { enabled: true }]),
  );
  const request = { lists: { all: { ranges: [[0, 9]], timeline_limit: 2, required_state: [['*', '*']] } }, extensions };
  const { pos } = await bob.post(sliding, request);
  await alice.quietly.send(roomId, 'more');
  await bob.post(`${sliding}&pos=${enc(pos)}`, request);
  await bob.post(`${sliding}&pos=nonsense`, request);
  await bob.sync({ since: (await bob.quietly.sync()).next_batch, filter: QUIET });
}
