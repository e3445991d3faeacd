// Push gateways and bridges, and what they receive.
import { enc } from '../../support/client.js';
import { eventually } from '../../support/scratch.js';

const C = '/_matrix/client';

export async function pushRules(side) {
  const user = await side.user('ruler');
  await user.get('/pushrules/');
  const rules = '/pushrules/global';
  const actions = ['notify', { set_tweak: 'sound', value: 'bell' }];
  for (const [rule, body] of [
    ['override/mine', { actions, conditions: [{ kind: 'event_match', key: 'type', pattern: 'x' }] }],
    ['content/word', { actions, pattern: 'кот' }],
    ['room/!a:b', { actions: [] }],
    ['sender/@a:b', { actions }],
    ['content/no-pattern', { actions }],
    ['override/.m.rule.mine', { actions }],
    ['override/second?before=none', { actions, conditions: [] }],
    ['unknown/mine', { actions }],
  ]) {
    await user.put(`${rules}/${rule}`, body);
    await user.get(`${rules}/${rule}`);
  }
  for (const rule of ['override/mine', 'override/.m.rule.master', 'override/none']) {
    await user.put(`${rules}/${rule}/enabled`, { enabled: false });
    await user.get(`${rules}/${rule}/enabled`);
    await user.put(`${rules}/${rule}/actions`, { actions });
    await user.get(`${rules}/${rule}/actions`);
    await user.delete(`${rules}/${rule}`);
  }
  await user.get(`${rules}/`);
  await user.get(`${rules}/content/`);
}

export async function pushers(side) {
  const [sender, third, user] = await side.users('penny', 'perry', 'pete');
  const remote = await side.other.server.register('pierre');
  const url = `${side.web.url}/_matrix/push/v1/notify`;
  const pusher = { kind: 'http', app_id: 'app', app_display_name: 'App', device_display_name: 'Phone', lang: 'en' };
  await user.post('/pushers/set', { ...pusher, pushkey: 'full', data: { url, default_payload: { aps: {} } } });
  await user.post('/pushers/set', {
    ...pusher,
    pushkey: 'brief',
    profile_tag: 'tag',
    data: { url, format: 'event_id_only' },
  });
  await user.post('/pushers/set', { ...pusher, pushkey: 'bad', data: { url: side.web.url } });
  await user.post('/pushers/set', { ...pusher, pushkey: 'bad' });
  await user.get('/pushers');

  async function pushed(what, fits) {
    for (const pushkey of ['full', 'brief']) {
      const found = () => side.web.pushes.find((push) => push.devices[0].pushkey === pushkey && fits(push)) ?? false;
      side.heard(`gateway: ${what}, ${pushkey}`, await eventually(found));
    }
  }
  const said = async (what, sending) => {
    const eventId = await sending;
    await pushed(what, ({ event_id }) => event_id === eventId);
    return eventId;
  };
  const invited = async (what, by, options) => {
    const roomId = await by.createRoom({ preset: 'private_chat', ...options });
    await by.invite(roomId, user.userId);
    await pushed(what, ({ room_id }) => room_id === roomId);
    return roomId;
  };
  const roomId = await invited('an invite', sender.quietly, {});
  await user.quietly.join(roomId);
  await said('a direct message', sender.quietly.send(roomId, 'hello'));
  await said('an encrypted event', sender.quietly.send(roomId, { ciphertext: 'x' }, 'm.room.encrypted'));
  await sender.quietly.invite(roomId, third.userId);
  await third.quietly.join(roomId);
  await said('a message to a nameless group', sender.quietly.send(roomId, 'all'));
  await sender.quietly.setState(roomId, 'm.room.name', { name: 'Garden' });
  const mention = { msgtype: 'm.text', body: 'you', 'm.mentions': { user_ids: [user.userId] } };
  const last = await said('a mention', sender.quietly.send(roomId, mention));
  await user.quietly.post(`/rooms/${enc(roomId)}/receipt/m.read/${enc(last)}`);
  await pushed('a badge', ({ counts, event_id }) => !event_id && counts.unread === 0);
  await invited('an invite from another server', remote, { name: 'Далеко' });

  await user.post('/pushers/set', { kind: null, app_id: 'app', pushkey: 'full' });
  await user.get(`${C}/unstable/pushers/remove?app_id=app&pushkey=brief`);
}

export async function bridges(side) {
  const [bot, user] = [side.speaker('as-irc'), await side.user('bea')];
  const type = 'm.login.application_service';
  const ghost = (await bot.post('/register', { type, username: '_irc_MaryAnn' })).user_id;
  const asGhost = `user_id=${enc(ghost)}`;
  for (const username of ['_irc_MaryAnn', 'outside']) await bot.post('/register', { type, username });
  await side.speaker().post('/register', { type, username: '_irc_x' });
  await bot.post('/login', { type, identifier: { type: 'm.id.user', user: ghost } });
  for (const query of ['', asGhost, `user_id=${enc(user.userId)}`, `user_id=@_irc_none:${side.name}`])
    await bot.get(`/account/whoami?${query}`);
  for (const who of [bot, user]) await who.post(`${C}/v1/appservice/irc/ping`, { transaction_id: '1' });
  for (const path of ['protocols', 'protocol/irc', 'user/irc', 'user?userid=x', 'location/irc', 'location?alias=x'])
    await user.get(`/thirdparty/${path}`);

  const roomId = await user.quietly.createRoom({ name: 'Bridged' });
  const room = `/rooms/${enc(roomId)}`;
  for (const who of [bot, user]) {
    await who.put(`/directory/list/appservice/net/${enc(roomId)}`, { visibility: 'public' });
    await who.delete(`/directory/list/appservice/net/${enc(roomId)}`);
  }
  async function delivered(what, fits, member = 'events') {
    side.heard(`bridge: ${what}`, await eventually(() => side.bridge.all(member).find(fits) ?? false));
  }
  const sent = async (what, sending) => {
    const eventId = await sending;
    await delivered(what, ({ event_id }) => event_id === eventId);
    return eventId;
  };
  const ghostIs =
    (membership) =>
    ({ room_id, state_key, content }) =>
      room_id === roomId && state_key === ghost && content.membership === membership;
  await user.quietly.invite(roomId, ghost);
  await delivered('an invite', ghostIs('invite'));
  await bot.post(`${room}/join?${asGhost}`);
  await delivered('a join', ghostIs('join'));
  const message = await sent('a message', user.quietly.send(roomId, 'hello'));
  await sent(
    'its own message',
    bot
      .put(`${room}/send/m.room.message/1?${asGhost}&ts=1000`, { msgtype: 'm.text', body: 'hi' })
      .then(({ event_id }) => event_id),
  );
  await sent('a change of state', user.quietly.setState(roomId, 'm.room.name', { name: 'Renamed' }));
  await user.quietly.put(`${room}/typing/${user.userId}`, { typing: true, timeout: 120_000 });
  await user.quietly.post(`${room}/receipt/m.read/${enc(message)}`);
  await user.quietly.put(`/presence/${user.userId}/status`, { presence: 'online', status_msg: 'Here' });
  await delivered('typing', ({ type, content }) => type === 'm.typing' && content.user_ids.length, 'ephemeral');
  await delivered('a receipt', ({ type }) => type === 'm.receipt', 'ephemeral');
  await delivered('presence', ({ type, content }) => type === 'm.presence' && content.status_msg, 'ephemeral');
  await sent('a redaction', user.quietly.redact(roomId, message));
  await bot.get(`${room}/joined_members`);
}
