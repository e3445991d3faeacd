import { asArray, asObject, asString, type Json, type JsonObject, own, setOwn } from '../json.js';
import type { PowerLevels } from '../power-levels.js';
import { BODY_MENTION_RULES, THREAD_SUBSCRIPTION } from './default-rules.js';
import type { ActiveRule } from './rules.js';
import { containsPhrase, hasWildcard, matchesPattern } from './text.js';

/** What conditions ask of the room and of the user whose rules they are. */
export interface PushContext {
  readonly memberCount: number;
  /** Set for an event in a thread, where there are thread subscriptions. */
  readonly isSubscribed?: boolean | undefined;
  readonly displayName?: string | undefined;
  readonly powerLevels?: Pick<PowerLevels, 'ofUser' | 'toNotify'> | undefined;
}

/** The names in a dot-separated property path, in which `\.` is a dot and `\\` a backslash. */
function splitPath(path: string): string[] {
  const names = [''];
  for (let at = 0; at < path.length; at++) {
    const escapes = path[at] === '\\' && (path[at + 1] === '.' || path[at + 1] === '\\');
    if (path[at] === '.') names.push('');
    else names[names.length - 1] += path.charAt(escapes ? ++at : at);
  }
  return names;
}

const paths = new WeakMap<JsonObject, string[]>();

function propertyFor(condition: JsonObject, event: JsonObject): Json | undefined {
  if (typeof condition.key !== 'string') return undefined;
  let names = paths.get(condition);
  if (!names) {
    names = splitPath(condition.key);
    paths.set(condition, names);
  }
  let value: Json | undefined = event;
  for (const name of names) value = own(asObject(value), name);
  return value;
}

const isScalar = (value: Json | undefined): value is Json =>
  value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isSafeInteger(value);

function hasMemberCount(comparison: string, count: number): boolean {
  const [, operator = '==', digits] = /^(==|<=|>=|<|>)?(\d+)$/.exec(comparison) ?? [];
  if (digits === undefined) return false;
  const bound = Number(digits);
  return operator.includes(count === bound ? '=' : count < bound ? '<' : '>');
}

function holds(condition: JsonObject, event: JsonObject, context: PushContext): boolean {
  const { kind, key, pattern, value } = condition;
  switch (kind) {
    case 'event_match': {
      const text = propertyFor(condition, event);
      if (typeof text !== 'string' || typeof pattern !== 'string') return false;
      return matchesPattern(pattern, text, key === 'content.body' ? 'words' : 'whole');
    }
    case 'event_property_is':
      return isScalar(value) && propertyFor(condition, event) === value;
    case 'event_property_contains':
      return isScalar(value) && asArray(propertyFor(condition, event)).includes(value);
    case 'contains_display_name': {
      const body = asString(asObject(event.content)?.body);
      return Boolean(body && context.displayName && containsPhrase(context.displayName, body));
    }
    case 'room_member_count':
      return hasMemberCount(asString(condition.is) ?? '', context.memberCount);
    case 'sender_notification_permission': {
      const levels = context.powerLevels;
      return typeof key === 'string' && !!levels && levels.ofUser(event.sender as string) >= levels.toNotify(key);
    }
    case THREAD_SUBSCRIPTION:
      return context.isSubscribed !== undefined && condition.subscribed === context.isSubscribed;
    default:
      return false;
  }
}

/** At most how many times a condition goes over the text of an event. */
export function passesOf({ kind, key, pattern }: JsonObject): number {
  if (kind === 'event_match' && typeof pattern === 'string' && hasWildcard(pattern)) return pattern.length;
  return Number(kind === 'contains_display_name' || (key !== 'room_id' && kind !== 'room_member_count'));
}

/** The actions of the first rule that matches the event, if they notify. */
export function notifyingActions(
  rules: readonly ActiveRule[],
  event: JsonObject,
  context: PushContext,
): readonly Json[] | undefined {
  const listsMentions = asObject(event.content)?.['m.mentions'] !== undefined;
  const rule = rules.find(
    ({ id, conditions }) =>
      !(listsMentions && BODY_MENTION_RULES.has(id)) && conditions.every((one) => holds(one, event, context)),
  );
  return rule?.actions.includes('notify') ? rule.actions : undefined;
}

export function tweaksOf(actions: readonly Json[]): JsonObject {
  const tweaks: JsonObject = {};
  for (const action of actions) {
    const { set_tweak: name, value = true } = asObject(action) ?? {};
    if (typeof name === 'string') setOwn(tweaks, name, value);
  }
  return tweaks;
}
