import { localpartOf } from '../identifiers.js';
import type { Json, JsonObject } from '../json.js';
import type { PushRule, Ruleset } from './ruleset.js';

export const MASTER_RULE = '.m.rule.master';

/** From before `m.mentions`, which bridges and older clients do not send. They skip events that have it. */
export const BODY_MENTION_RULES: ReadonlySet<string> = new Set([
  '.m.rule.contains_display_name',
  '.m.rule.roomnotif',
  '.m.rule.contains_user_name',
]);

const SOUND = { set_tweak: 'sound', value: 'default' };
const HIGHLIGHT = { set_tweak: 'highlight' };
const MAY_NOTIFY_ROOM = { kind: 'sender_notification_permission', key: 'room' };
const ONE_TO_ONE = { kind: 'room_member_count', is: '2' };

const match = (key: string, pattern: string): JsonObject => ({ kind: 'event_match', key, pattern });
const is = (key: string, value: Json): JsonObject => ({ kind: 'event_property_is', key, value });

const rule = (name: string, conditions: JsonObject[] | undefined, ...actions: Json[]): PushRule => ({
  rule_id: `.m.rule.${name}`,
  default: true,
  enabled: true,
  conditions,
  actions,
});

/** Clients send polls under the unstable names of MSC3381, and MSC3930 gives the rules for those. */
const pollRule = (name: string, stage: string, conditions: JsonObject[], ...actions: Json[]): PushRule => ({
  ...rule(name, [...conditions, match('type', `org.matrix.msc3381.poll.${stage}`)], ...actions),
  rule_id: `.org.matrix.msc3930.rule.poll_${name}`,
});

const FIRST_OVERRIDES = [
  { ...rule('master', []), enabled: false },
  rule('suppress_notices', [match('content.msgtype', 'm.notice')]),
];

const MEMBER_EVENT = rule('member_event', [match('type', 'm.room.member')]);

const LAST_OVERRIDES = [
  rule('contains_display_name', [{ kind: 'contains_display_name' }], 'notify', SOUND, HIGHLIGHT),
  rule('is_room_mention', [is('content.m\\.mentions.room', true), MAY_NOTIFY_ROOM], 'notify', HIGHLIGHT),
  rule('roomnotif', [match('content.body', '@room'), MAY_NOTIFY_ROOM], 'notify', HIGHLIGHT),
  rule('tombstone', [match('type', 'm.room.tombstone'), match('state_key', '')], 'notify', HIGHLIGHT),
  rule('reaction', [match('type', 'm.reaction')]),
  rule('room.server_acl', [match('type', 'm.room.server_acl'), match('state_key', '')]),
  rule('suppress_edits', [is('content.m\\.relates_to.rel_type', 'm.replace')]),
  pollRule('response', 'response', []),
];

const UNDERRIDES = [
  rule('call', [match('type', 'm.call.invite')], 'notify', { set_tweak: 'sound', value: 'ring' }),
  rule('encrypted_room_one_to_one', [ONE_TO_ONE, match('type', 'm.room.encrypted')], 'notify', SOUND),
  rule('room_one_to_one', [ONE_TO_ONE, match('type', 'm.room.message')], 'notify', SOUND),
  rule('message', [match('type', 'm.room.message')], 'notify'),
  rule('encrypted', [match('type', 'm.room.encrypted')], 'notify'),
  pollRule('start_one_to_one', 'start', [ONE_TO_ONE], 'notify', SOUND),
  pollRule('start', 'start', [], 'notify'),
  pollRule('end_one_to_one', 'end', [ONE_TO_ONE], 'notify', SOUND),
  pollRule('end', 'end', [], 'notify'),
];

export const THREAD_SUBSCRIPTION = 'io.element.msc4306.thread_subscription';

const threadRule = (name: string, subscribed: boolean, ...actions: Json[]): PushRule => ({
  ...rule(name, [{ kind: THREAD_SUBSCRIPTION, subscribed }], ...actions),
  rule_id: `.io.element.msc4306.rule.${name}`,
});

const THREAD_RULES = [threadRule('unsubscribed_thread', false), threadRule('subscribed_thread', true, 'notify', SOUND)];

export function defaultRules(userId: string, withThreads = false): Ruleset {
  const invited = [match('type', 'm.room.member'), match('content.membership', 'invite'), match('state_key', userId)];
  const mentioned = [{ kind: 'event_property_contains', key: 'content.m\\.mentions.user_ids', value: userId }];
  return {
    override: [
      ...FIRST_OVERRIDES,
      rule('invite_for_me', invited, 'notify', SOUND),
      MEMBER_EVENT,
      rule('is_user_mention', mentioned, 'notify', SOUND, HIGHLIGHT),
      ...LAST_OVERRIDES,
    ],
    content: [{ ...rule('contains_user_name', undefined, 'notify', SOUND, HIGHLIGHT), pattern: localpartOf(userId) }],
    ...(withThreads && { postcontent: THREAD_RULES }),
    room: [],
    sender: [],
    underride: UNDERRIDES,
  };
}
