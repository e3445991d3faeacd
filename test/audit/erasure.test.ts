import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { enc, PASSWORD } from '../support/client.js';
import { upload } from '../support/media.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { filesHolding, recordsIn } from './logs.js';
import { operatorOf } from './operator.js';

/** Random texts, which compression leaves whole and a search index takes for one word each. */
class Secrets extends Map {
  make = (name) => this.set(name, `x${randomBytes(12).toString('hex')}`).get(name);

  /** The names of those that some file still holds. The middle is looked for, since keys share their beginnings. */
  foundIn = (folder) =>
    [...this].filter(([, text]) => filesHolding(folder, text.slice(-22, -2)).length > 0).map(([name]) => name);
}

async function withPassword(client, path, body, password = PASSWORD) {
  const { session } = (await client.request('POST', path, body)).body;
  const identifier = { type: 'm.id.user', user: client.userId };
  return client.post(path, { ...body, auth: { type: 'm.login.password', identifier, password, session } });
}

const toDevice = (from, to, text) =>
  from.put(`/sendToDevice/m.secret/${randomBytes(4).toString('hex')}`, {
    messages: { [to.userId]: { [to.deviceId]: { text } } },
  });

/** Stores one of everything that an account can keep to itself. Called again, it replaces each. */
async function storePrivateData(client, room, text) {
  const user = `/user/${enc(client.userId)}`;
  await client.put(`${user}/account_data/org.example`, { text: text('account data') });
  await client.put(`${user}/rooms/${enc(room)}/account_data/org.example`, { text: text('room account data') });
  await client.put(`${user}/rooms/${enc(room)}/tags/u.work`, { note: text('tag') });
  await client.put(`/devices/${client.deviceId}`, { display_name: text('device name') });
  await client.put(`/profile/${enc(client.userId)}/org.example.field`, { 'org.example.field': text('profile field') });
  await client.put('/pushrules/global/content/word', { pattern: text('push rule'), actions: [] });
  await client.post('/pushers/set', {
    kind: 'http',
    app_id: 'app',
    pushkey: client.userId,
    app_display_name: 'App',
    device_display_name: text('pusher'),
    lang: 'en',
    data: { url: 'http://127.0.0.1/_matrix/push/v1/notify' },
  });
  const backup = { algorithm: 'm.megolm_backup.v1', auth_data: { public_key: text('backup version') } };
  const { version } = await client.post('/room_keys/version', backup);
  const key = {
    first_message_index: 0,
    forwarded_count: 0,
    is_verified: true,
    session_data: { text: text('backed-up key') },
  };
  await client.put(`/room_keys/keys/${enc(room)}/session?version=${version}`, key);
  return version;
}

async function redactEveryKind(alice, bob, room, gone, stays) {
  const text = (body, extra = {}) => ({ msgtype: 'm.text', body, ...extra });
  const root = await bob.send(room, stays.make('message'));
  const relation = (rel_type, extra = {}) => ({ 'm.relates_to': { rel_type, event_id: root, ...extra } });
  const redacted = [
    await bob.send(room, text(gone.make('mention'), { 'm.mentions': { user_ids: [alice.userId] } })),
    await bob.send(room, text(gone.make('thread reply'), relation('m.thread'))),
    await bob.send(room, text('*', { 'm.new_content': text(gone.make('edit')), ...relation('m.replace') })),
    await bob.send(room, relation('m.annotation', { key: gone.make('reaction') }), 'm.reaction'),
    await bob.send(room, { msgtype: 'm.image', body: 'a', url: `mxc://localhost/${gone.make('image URL')}` }),
    await bob.send(
      room,
      { algorithm: 'm.megolm.v1.aes-sha2', ciphertext: gone.make('ciphertext') },
      'm.room.encrypted',
    ),
    await alice.setState(room, 'm.room.name', { name: gone.make('room name') }),
    await alice.setState(room, 'm.room.topic', { topic: gone.make('topic') }),
    await alice.setState(room, 'm.room.encryption', { algorithm: gone.make('algorithm') }),
    await alice.setState(room, 'm.room.power_levels', {
      invite: 0,
      notifications: { room: 0 },
      note: gone.make('levels'),
    }),
    await alice.setState(room, 'm.space.child', { via: [gone.make('space child')] }, '!child:localhost'),
    await bob.setState(
      room,
      'm.room.member',
      { membership: 'join', displayname: gone.make('room nickname') },
      bob.userId,
    ),
  ];
  await bob.send(room, text('@room', { 'm.mentions': { room: true } }));
  await alice.post(`/rooms/${enc(room)}/receipt/m.read/${enc(redacted[1])}`);
  for (const eventId of redacted) await alice.redact(room, eventId);
  const path = `/rooms/${enc(room)}/redact/${enc(await bob.send(room, 'spam'))}/reasoned`;
  await alice.redact(room, (await alice.put(path, { reason: gone.make('reason of a redaction') })).event_id);
}

test('what every feature has released leaves every file while the server runs, and no digest changes', async () => {
  const server = await TestServer.start();
  // Before each request, so that a text reaches the views' files before it is replaced in memory.
  server.node.freshen = () => server.node.views.level().then(() => server.node.views.store.flush());
  const { data_dir } = server.config;
  const cli = operatorOf(server);
  const [gone, stays] = [new Secrets(), new Secrets()];
  const [alice, bob, carol] = await Promise.all(['alice', 'bob', 'carol'].map((name) => server.register(name)));
  const room = await alice.createRoom({ visibility: 'public' });
  await bob.join(room);
  await redactEveryKind(alice, bob, room, gone, stays);

  await toDevice(alice, bob, gone.make('delivered to-device message'));
  await bob.sync({ since: (await bob.sync()).next_batch });
  await toDevice(bob, alice, stays.make('waiting to-device message'));
  const phone = await bob.login({ initial_device_display_name: gone.make('name of a removed device') });
  await toDevice(alice, phone, gone.make('message for a removed device'));
  await phone.post('/logout');

  const version = await storePrivateData(alice, room, (name) => gone.make(`replaced ${name}`));
  await alice.ok('DELETE', `/room_keys/version/${version}`);
  await storePrivateData(alice, room, stays.make);
  const hashOf = async ({ userId }) =>
    (await recordsIn(join(data_dir, 'log'))).findLast(
      ({ type, body }) => type === 'PasswordSet' && body.userId === userId,
    ).erasable;
  gone.set('replaced password hash', await hashOf(alice));
  await withPassword(alice, '/account/password', { new_password: 'another password' });

  gone.set("erased account's password hash", await hashOf(carol));
  await storePrivateData(carol, room, (name) => gone.make(`erased account's ${name}`));
  await carol.put(`/profile/${enc(carol.userId)}/displayname`, { displayname: gone.make("erased account's name") });
  await carol.post(`/user/${enc(carol.userId)}/filter`, {
    room: { not_rooms: [`!${gone.make("erased account's filter")}:x`] },
  });
  await toDevice(alice, carol, gone.make("erased account's to-device message"));
  await withPassword(carol, '/account/deactivate', { erase: true });

  const admin = await server.registerAdmin();
  const media = await upload(bob, gone.make('deleted file'), 'text/plain', gone.make('name of a deleted file'));
  await admin.ok('DELETE', `/_synapse/admin/v1/media/${media}`);

  await bob.post(`/rooms/${enc(room)}/report`, { reason: stays.make('open report') });
  await bob.post(`/rooms/${enc(room)}/report/${enc(await alice.send(room, 'rude'))}`, {
    reason: gone.make('closed report'),
  });
  const [report] = (await admin.get('/_synapse/admin/v1/event_reports')).event_reports;
  await admin.ok('DELETE', `/_synapse/admin/v1/event_reports/${report.id}`);
  const later = `/rooms/${enc(room)}/send/m.room.message/later?org.matrix.msc4140.delay=3600000`;
  const { delay_id } = await bob.put(later, { msgtype: 'm.text', body: gone.make('cancelled delayed event') });
  await bob.post(`/_matrix/client/unstable/org.matrix.msc4140/delayed_events/${delay_id}`, { action: 'cancel' });

  await server.node.views.store.flush();
  await cli.ok('log', 'erase');
  expect(gone.foundIn(join(data_dir, 'log'))).toEqual([...gone.keys()].filter((name) => name !== 'deleted file'));
  expect(gone.foundIn(join(data_dir, 'views')).length).toBeGreaterThan(10);

  // Some parts are released by a worker, a moment after their owner has gone.
  await eventually(async () => {
    await cli.ok('log', 'erase', '--now');
    expect(gone.foundIn(data_dir)).toEqual([]);
  }, 60_000);
  expect(stays.foundIn(join(data_dir, 'log'))).toEqual([...stays.keys()]);
  expect(await cli.ok('log', 'verify', '--deep')).toMatch(/released by a later record: [1-9]/);
  // The live views saw every part, and the replay sees none of those that are erased.
  await server.expectReplayToMatch();
  expect(gone.foundIn(data_dir)).toEqual([]);
  await alice.login({ password: 'another password' });
  expect(JSON.stringify(await alice.sync())).toContain(stays.get('waiting to-device message'));
});

test('a server erases by itself once the delay has passed', async () => {
  const server = await TestServer.start({ erasure: { delay: '1s' } });
  const secrets = new Secrets();
  const alice = await server.register();
  const room = await alice.createRoom();
  const eventId = await alice.send(room, secrets.make('message'));
  await server.node.views.level();
  await server.node.views.store.flush();
  for (const folder of ['log', 'views'])
    expect(secrets.foundIn(join(server.config.data_dir, folder))).toEqual(['message']);
  await alice.redact(room, eventId);
  await eventually(() => expect(secrets.foundIn(server.config.data_dir)).toEqual([]));
  await alice.send(room, 'afterwards');
});

test('with no node running, views that are behind the release lose the part too, and reach the same digest', async () => {
  const server = await TestServer.start();
  const cli = operatorOf(server);
  const secrets = new Secrets();
  const alice = await server.register();
  const room = await alice.createRoom();
  const eventId = await alice.send(room, secrets.make('message'));
  const { position } = await server.node.rooms.event(eventId);
  await alice.redact(room, eventId);
  const profile = `/profile/${enc(alice.userId)}/displayname`;
  await alice.leave(room);
  await alice.put(profile, { displayname: secrets.make('name') });
  await server.node.views.level();
  await server.node.views.store.flush();
  await alice.put(profile, { displayname: 'A' });
  await server.stop();
  const before = await cli.json('views');
  await cli.ok('replay', '--until', position);
  expect(secrets.foundIn(join(server.config.data_dir, 'views'))).toContain('message');
  await cli.ok('log', 'erase', '--now');
  expect(secrets.foundIn(server.config.data_dir)).toEqual([]);
  expect(await cli.json('views')).toEqual(before);
});
