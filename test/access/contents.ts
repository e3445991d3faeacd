import { enc } from '../support/client.js';

/** Sound events of every type that a view, a decider or a reader looks into: `[type, state key, content]`. */
export function soundEvents({ sender, userId, eventId, roomId, serverName }) {
  const relation = (rel_type) => ({ 'm.relates_to': { rel_type, event_id: eventId, key: 'x' } });
  const text = { msgtype: 'm.text', body: 'some words' };
  const signed = { mxid: userId, token: 'x', signatures: { x: { 'ed25519:x': 'x' } } };
  const profile = { displayname: 'x', avatar_url: `mxc://${serverName}/x` };
  return [
    ['m.room.message', undefined, { ...text, 'm.mentions': { room: true, user_ids: [userId] } }],
    ['m.room.message', undefined, { ...text, url: profile.avatar_url, info: { thumbnail_url: profile.avatar_url } }],
    ['m.room.message', undefined, { ...text, ...relation('m.thread') }],
    ['m.room.message', undefined, { ...text, ...relation('m.replace'), 'm.new_content': text }],
    ['m.room.encrypted', undefined, relation('m.reference')],
    ['m.reaction', undefined, relation('m.annotation')],
    ['m.room.redaction', undefined, { redacts: '$x', reason: 'x' }],
    ['m.room.member', sender, { membership: 'join', ...profile, join_authorised_via_users_server: sender }],
    ['m.room.member', sender, { membership: 'join', ...profile }],
    ['m.room.member', userId, { membership: 'invite', is_direct: true, reason: 'x', ...profile }],
    ['m.room.member', userId, { membership: 'invite', third_party_invite: { display_name: 'x', signed } }],
    ['m.room.third_party_invite', 'x', { public_key: 'x', public_keys: [{ public_key: 'x' }] }],
    ['m.room.name', '', { name: 'x' }],
    ['m.room.topic', '', { topic: 'x', 'm.topic': { 'm.text': [{ body: 'x' }] } }],
    ['m.room.avatar', '', { url: profile.avatar_url }],
    ['m.room.canonical_alias', '', { alias: '', alt_aliases: [] }],
    ['m.room.join_rules', '', { join_rule: 'restricted', allow: [{ type: 'm.room_membership', room_id: roomId }] }],
    ['m.room.history_visibility', '', { history_visibility: 'shared' }],
    ['m.room.guest_access', '', { guest_access: 'can_join' }],
    ['m.room.encryption', '', { algorithm: 'x' }],
    ['m.room.tombstone', '', { replacement_room: roomId, body: 'x' }],
    ['m.room.pinned_events', '', { pinned: [eventId] }],
    ['m.room.policy', '', { via: 'nowhere.test', public_keys: { ed25519: 'x' } }],
    ['m.space.child', roomId, { via: [serverName], order: 'x', suggested: true }],
    ['m.space.parent', roomId, { via: [serverName], canonical: true }],
    ['m.room.create', '', { room_version: '11' }],
    ['m.room.power_levels', '', { users: { [sender]: 100 }, events: { x: 0 }, ban: 0, notifications: { room: 0 } }],
    ['m.room.server_acl', '', { allow: ['*', '*'], deny: ['x.test'], allow_ip_literals: true }],
  ];
}

export function soundEdus({ sender, userId, eventId, roomId }) {
  const keys = { user_id: sender, device_id: 'X', algorithms: ['x'], keys: { 'ed25519:X': 'x' }, signatures: {} };
  return Object.entries({
    'm.typing': { room_id: roomId, user_id: sender, typing: true },
    'm.presence': { push: [{ user_id: sender, presence: 'online', last_active_ago: 1, status_msg: 'x' }] },
    'm.receipt': { [roomId]: { 'm.read': { [sender]: { event_ids: [eventId], data: { ts: 1, thread_id: 'main' } } } } },
    'm.device_list_update': { user_id: sender, device_id: 'X', stream_id: 1, prev_id: [0], deleted: false, keys },
    'm.signing_key_update': { user_id: sender, master_key: { user_id: sender, usage: ['master'], keys: { x: 'x' } } },
    'm.direct_to_device': { sender, type: 'x', message_id: eventId, messages: { [userId]: { DEVICE: { x: 1 } } } },
  }).map(([edu_type, content]) => ({ edu_type, content }));
}

/** The account data that the server itself reads. */
export const soundAccountData = ({ userId, roomId }) => ({
  'm.ignored_user_list': { ignored_users: { '@a:nowhere.test': {} } },
  'm.direct': { [userId]: [roomId] },
  'm.tag': { tags: { x: { order: 1 } } },
  'm.invite_permission_config': { default_action: 'allow' },
  'org.matrix.msc4155.invite_permission_config': { blocked_users: ['@x*'], allowed_servers: ['*'] },
});

/** What a client asks (anew for each index, so that no cache answers), where that leads, and a peer's sound answer. */
export function soundAnswers({ name, userId }, asker) {
  const [user, roomId, via] = [userId('x'), `!x:${name}`, `via=${enc(name)}`];
  const room = { room_id: roomId, name: 'x', num_joined_members: 1, world_readable: true, guest_can_join: true };
  const link = { type: 'm.space.child', state_key: '!y', sender: user, origin_server_ts: 1, content: { via: [name] } };
  const keys = { user_id: user, device_id: 'X', algorithms: ['x'], keys: { 'ed25519:X': 'x' }, signatures: {} };
  const member = { type: 'm.room.member', room_id: roomId, sender: asker, state_key: asker };
  const place = { depth: 1, origin_server_ts: 1, prev_events: ['$x'], auth_events: ['$x'] };
  return [
    {
      ask: (index) => [`v3/profile/${enc(userId(index))}`],
      route: 'GET query/profile',
      answer: { displayname: 'x', avatar_url: 'x' },
    },
    {
      ask: (index) => [`v3/directory/room/${enc(`#${index}:${name}`)}`],
      route: 'GET query/directory',
      answer: { room_id: roomId, servers: [name] },
    },
    {
      ask: () => [`v3/publicRooms?server=${enc(name)}`],
      route: 'GET publicRooms',
      answer: { chunk: [room], next_batch: 'x', total_room_count_estimate: 1 },
    },
    {
      ask: (index) => [`v1/room_summary/${enc(roomId)}?${via}&via=n${index}.test`],
      route: 'GET hierarchy/:roomId',
      answer: {
        room: { ...room, allowed_room_ids: ['!y'], children_state: [link] },
        children: [],
        inaccessible_children: ['!y'],
      },
    },
    {
      ask: () => ['v3/keys/query', { device_keys: { [user]: [] } }],
      route: 'POST user/keys/query',
      answer: {
        device_keys: { [user]: { X: keys } },
        master_keys: { [user]: { user_id: user, usage: ['master'], keys: { x: 'x' } } },
      },
    },
    {
      ask: () => ['v3/keys/claim', { one_time_keys: { [user]: { X: 'x' } } }],
      route: 'POST user/keys/claim',
      answer: { one_time_keys: { [user]: { X: { 'x:1': 'x' } } } },
    },
    {
      ask: () => [`v3/join/${enc(roomId)}?${via}`, {}],
      route: 'GET make_join/:roomId/:userId',
      answer: { room_version: '11', event: { ...member, ...place, content: { membership: 'join' } } },
    },
  ];
}
