import { asObject, asString, type Json, type JsonObject } from '../../matrix/json.js';
import { merged } from '../../matrix/merged.js';
import type { RoomEvent } from '../../matrix/pdu.js';
import { notifyingActions, type PushContext, tweaksOf } from '../../matrix/push/evaluate.js';
import { type ActiveRule, activeRules, rulesetOf } from '../../matrix/push/rules.js';
import type { Ruleset } from '../../matrix/push/ruleset.js';
import {
  mayContain,
  ROOM_MENTION_SKETCH,
  sketchOfMention,
  sketchOfPattern,
  sketchOfPhrase,
} from '../../matrix/push/sketch.js';
import { Viewer } from '../../projections/read/viewer.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { ignoredUsers } from '../../projections/views/account-data.js';
import type { Membership } from '../../projections/views/memberships.js';
import type { Outline } from '../../projections/views/outlines.js';
import { pushRules } from '../../projections/views/push.js';
import { MAIN_THREAD } from '../../projections/views/read-marks.js';
import { streamTails } from '../../projections/views/room-events.js';
import { memberCounts } from '../../projections/views/room-joined.js';
import { lastSubscriptionChanges, threadSubscriptions } from '../../projections/views/thread-subscriptions.js';
import { inSlices } from '../../support/slices.js';
import { turnBudget } from '../../support/turn-budget.js';
import type { Homeserver } from '../context/homeserver.js';

const EVENTS_PER_READ = 32;
const MAX_RELATION_HOPS = 3;
const OUTLINED_KEYS: readonly (Json | undefined)[] = ['type', 'sender', 'room_id', 'state_key'];

/** What a user wants to be told of. */
export interface Preferences {
  readonly userId: string;
  /** Built at each call, since most requests need no rules. */
  ruleset(): Ruleset;
  /** Of the record that last changed the rules, or 0. */
  readonly position: number;
  /** Of the record that last changed a thread subscription, or 0. */
  readonly subscriptionsAt: number;
  readonly ignored: ReadonlySet<string>;
}

export async function preferencesOf({ views, settings }: Homeserver, userId: string): Promise<Preferences> {
  const withThreads = settings.thread_subscriptions;
  const [stored, ignored, subscriptionsAt = 0] = await Promise.all([
    views.get(pushRules, [userId]),
    ignoredUsers(views, userId),
    withThreads ? views.get(lastSubscriptionChanges, [userId]) : undefined,
  ]);
  const ruleset = (): Ruleset => rulesetOf(userId, stored?.customisation, withThreads);
  return { userId, ruleset, position: stored?.position ?? 0, subscriptionsAt, ignored };
}

export interface Alert {
  readonly actions: readonly Json[];
  readonly highlight: boolean;
}

export interface Notification extends Alert {
  readonly position: number;
  readonly thread: string;
}

const alertFor = (actions: readonly Json[] | undefined): Alert | undefined =>
  actions && { actions, highlight: tweaksOf(actions).highlight === true };

/** Applies one user's push rules in one room. */
export class Judge {
  readonly #rules: readonly ActiveRule[];
  /** The sketches of the phrases and mentions that a rule looks for. */
  readonly #sought: string[];
  #asksForSize = false;
  #needsEveryEvent = false;
  #dependsOnSender = false;
  readonly #byType = new Map<string, Alert | undefined>();

  private constructor(
    readonly server: Homeserver,
    readonly preferences: Preferences,
    readonly roomId: string,
    readonly context: PushContext,
  ) {
    this.#rules = activeRules(preferences.ruleset(), roomId);
    this.#sought = [sketchOfMention(preferences.userId), ROOM_MENTION_SKETCH];
    for (const { id, conditions } of this.#rules) {
      for (const condition of conditions) {
        const { kind, key, pattern } = condition;
        if (kind === 'room_member_count' && id[0] !== '.') this.#asksForSize = true;
        if (kind === 'contains_display_name') {
          if (context.displayName) this.#sought.push(sketchOfPhrase(context.displayName));
        } else if (kind === 'event_match' && key === 'content.body')
          this.#sought.push(sketchOfPattern(String(pattern)));
        else if (key === 'sender') this.#dependsOnSender = true;
        // Outlines have all else that the default rules ask for.
        else if (id[0] !== '.' && kind !== 'room_member_count' && !OUTLINED_KEYS.includes(key))
          this.#needsEveryEvent = true;
      }
    }
  }

  static async open(server: Homeserver, preferences: Preferences, roomId: string, own?: Membership): Promise<Judge> {
    const [counts, member] = await Promise.all([
      server.views.get(memberCounts, [roomId]),
      own && server.rooms.event(own.eventId),
    ]);
    const context = { memberCount: counts?.joined ?? 0, displayName: asString(member?.pdu.content.displayname) };
    return new Judge(server, preferences, roomId, context);
  }

  /** Whether the rules give the same results in a room of this size. The default ones tell only two from others. */
  holdsFor(memberCount: number): boolean {
    const known = this.context.memberCount;
    return known === memberCount || (!this.#asksForSize && known !== 2 && memberCount !== 2);
  }

  /** The notifications among a room's events, in their order. */
  async notifications(outlines: readonly Outline[]): Promise<Notification[]> {
    const candidates = outlines.filter(([, sender, , , traits]) => !traits?.redacted && this.#heeds(sender));
    const mayBeHidden =
      candidates.some((outline) => outline[4]?.forked) &&
      (await this.server.views.get(streamTails, [this.roomId]))?.everRestricted;
    const unclear = candidates.filter((outline) => (mayBeHidden && outline[4]?.forked) || this.#needsEvent(outline));
    const read = new Map<number, Notification | undefined>();
    const judgeInFull = async (slice: readonly Outline[]): Promise<void> => {
      for (const event of await this.server.rooms.eventsAt(slice.map(([position]) => position))) {
        // Long texts and many patterns take their time, and other requests must not wait for it.
        if (read.size > 0) await turnBudget.spent();
        read.set(event.position, await this.#notificationFor(event));
      }
    };
    await inSlices(unclear, judgeInFull, EVENTS_PER_READ);
    const found: Notification[] = [];
    for (const outline of candidates) {
      const [position, , , , traits] = outline;
      const thread = read.get(position)?.thread ?? traits?.thread ?? MAIN_THREAD;
      const context = traits?.thread && !read.has(position) ? await this.#contextIn(thread) : this.context;
      const alert = read.has(position) ? read.get(position) : this.#byOutline(outline, context);
      if (alert) found.push({ actions: alert.actions, highlight: alert.highlight, position, thread });
    }
    return found;
  }

  async alert(event: StoredEvent): Promise<Alert | undefined> {
    const { type, sender, content, state_key, origin_server_ts } = event.pdu;
    if (event.redactedBy || !this.#heeds(sender)) return undefined;
    const { rooms, settings } = this.server;
    const { userId } = this.preferences;
    const powerLevels = await (await rooms.atEvent(event, 'before'))?.powerLevels();
    const context = settings.thread_subscriptions ? await this.#contextIn(await this.#threadOf(event)) : this.context;
    const shown = { type, sender, content, state_key, origin_server_ts, room_id: this.roomId, event_id: event.eventId };
    const alert = alertFor(notifyingActions(this.#rules, shown, merged(context, { powerLevels })));
    if (!alert || (type === 'm.room.member' && state_key === userId)) return alert;
    return (await new Viewer(rooms, userId).visible([event])).length > 0 ? alert : undefined;
  }

  async #contextIn(thread: string): Promise<PushContext> {
    const { views, settings } = this.server;
    if (!settings.thread_subscriptions || thread === MAIN_THREAD) return this.context;
    const held = await views.get(threadSubscriptions, [this.preferences.userId, this.roomId, thread]);
    return { ...this.context, isSubscribed: held?.subscribed ?? false };
  }

  #heeds(sender: string): boolean {
    return sender !== this.preferences.userId && !this.preferences.ignored.has(sender);
  }

  #needsEvent(outline: Outline): boolean {
    const [, , , sketch, traits] = outline;
    if (this.#needsEveryEvent || (sketch && this.#sought.some((phrase) => mayContain(sketch, phrase)))) return true;
    // To find its thread.
    if (!traits?.relation) return false;
    const inThread = this.server.settings.thread_subscriptions ? [{ ...this.context, isSubscribed: true }] : [];
    return [this.context, ...inThread].some((context) => this.#byOutline(outline, context));
  }

  #byOutline([, sender, type, , traits]: Outline, context: PushContext): Alert | undefined {
    const isPlain = !traits && !this.#dependsOnSender;
    if (isPlain && this.#byType.has(type)) return this.#byType.get(type);
    const content: JsonObject = {};
    if (traits?.notice) content.msgtype = 'm.notice';
    if (traits?.relation === 'edit') content['m.relates_to'] = { rel_type: 'm.replace' };
    const event = { type, sender, content, room_id: this.roomId, state_key: traits?.stateKey };
    const alert = alertFor(notifyingActions(this.#rules, event, context));
    if (isPlain && this.#byType.size < 16) this.#byType.set(type, alert);
    return alert;
  }

  async #notificationFor(event: StoredEvent): Promise<Notification | undefined> {
    const alert = await this.alert(event);
    return alert && { position: event.position, thread: await this.#threadOf(event), ...alert };
  }

  async #threadOf(start: RoomEvent): Promise<string> {
    let event: RoomEvent | undefined = start;
    for (let hops = 0; event?.roomId === this.roomId && hops <= MAX_RELATION_HOPS; hops++) {
      const relation = asObject(event.pdu.content['m.relates_to']);
      const parent = asString(relation?.event_id);
      if (!parent || relation?.rel_type === undefined) break;
      if (relation?.rel_type === 'm.thread') return parent;
      event = await this.server.rooms.event(parent);
    }
    return MAIN_THREAD;
  }
}
