// What the people of an old room do. Each act gives the fields of an event, which the rules may well reject.

const TEXTS = ['hello', 'Привет', 'こんにちは', 'مرحبا', '🎉 <b>&', 'naïve café'];

export const member = (sender, userId, membership, extra = {}) => ({
  type: 'm.room.member',
  sender,
  state_key: userId,
  content: { membership, ...extra },
});

export const state = (sender, name, content) => ({ type: `m.room.${name}`, sender, state_key: '', content });

export const message = ({ sender, random, serial }) => ({
  type: 'm.room.message',
  sender,
  content: { msgtype: 'm.text', body: `${random.pick(TEXTS)} ${serial}` },
});

const levelsWith = ({ mod, levels }, users) =>
  state(mod, 'power_levels', { ...levels, users: { ...levels.users, ...users } });

/** Each is given a member as `sender`, anyone as `user`, a moderator as `mod` and someone who may become one as `trusted`. */
export const ACTS = [
  message,
  message,
  message,
  ({ user }) => member(user, user, 'join'),
  ({ user }) => member(user, user, 'join'),
  ({ sender, random }) => member(sender, sender, 'join', { displayname: random.pick(TEXTS) }),
  ({ user }) => member(user, user, 'leave'),
  ({ mod, user, random }) => member(mod, user, random.pick(['ban', 'leave', 'invite'])),
  ({ mod, serial }) => state(mod, 'topic', { topic: `topic ${serial}` }),
  ({ mod, random }) => state(mod, 'name', { name: random.pick(TEXTS) }),
  (cast) => levelsWith(cast, { [cast.trusted]: cast.random.pick([0, 50, 75]) }),
  ({ mod, serial }) => state(mod, 'server_acl', { allow: ['*'], deny: [`spam${serial}.test`, '*.evil.test', 5] }),
  // Without the power for it.
  ({ sender, serial }) => state(sender, 'topic', { topic: `unasked ${serial}` }),
  // What the specification forbids, and the network takes.
  (cast) => levelsWith(cast, { [cast.random.pick(['@typo:host ', '@:host', '@nobody:'])]: 10 }),
  (cast) =>
    levelsWith(cast, {
      [cast.trusted]: cast.version.integerPowerLevels ? 50 : cast.random.pick(['50', ' 5_0 ', true]),
    }),
  ({ user }) => member(user, user, 'leave', { join_authorised_via_users_server: '@nobody:nowhere.test' }),
  ({ sender }) => ({ ...state(sender, 'aliases', { aliases: [] }), state_key: sender.slice(sender.indexOf(':') + 1) }),
];
