import { asObject, asString, type Json, type JsonObject } from '../../matrix/json.js';
import { merged } from '../../matrix/merged.js';
import type { RoomEvent } from '../../matrix/pdu.js';
import { notifyingActions, type PushContext, passesOf, tweaksOf } from '../../matrix/push/evaluate.js';
import { type ActiveRule, activeRules, rulesetOf } from '../../matrix/push/rules.js';
import type { Ruleset } from '../../matrix/push/ruleset.js';
import {
  mayContain,
  ROOM_MENTION_SKETCH,
  sketchOfMention,
  sketchOfPattern,
  sketchOfPhrase,
} from '../../matrix/push/sketch.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { ignoredUsers } from '../../projections/views/account-data.js';
import type { Membership } from '../../projections/views/memberships.js';
import type { Outline } from '../../projections/views/outlines.js';
import { pushRules } from '../../projections/views/push.js';
import { MAIN_THREAD } from '../../projections/views/read-marks.js';
import { memberCounts } from '../../projections/views/room-joined.js';
import type { Homeserver } from '../context/homeserver.js';

/** Of the events that cannot be judged by their outlines, this many of the newest are read. */
const MAX_EVENTS_READ = 256;
const MAX_RELATION_HOPS = 3;
const OUTLINED_KEYS: readonly (Json | undefined)[] = ['type', 'sender', 'room_id', 'state_key'];

/** How many more characters of events the rules may go over. Later events are judged by their outlines. */
export class Allowance {
  characters = 50_000_000;
}

/** What a user wants to be told of. */
export interface Preferences {
  readonly userId: string;
  /** Built at each call, since most requests need no rules. */
  ruleset(): Ruleset;
  /** Of the record that last changed the rules, or 0. */
  readonly position: number;
  readonly ignored: ReadonlySet<string>;
}

export async function preferencesOf({ views }: Homeserver, userId: string): Promise<Preferences> {
  const [stored, ignored] = await Promise.all([views.get(pushRules, [userId]), ignoredUsers(views, userId)]);
  return { userId, ruleset: () => rulesetOf(userId, stored?.customisation), position: stored?.position ?? 0, ignored };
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
  #passes = 0;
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
        this.#passes += passesOf(condition);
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

  /** The notifications among a room's events, in their order. */
  async notifications(outlines: readonly Outline[], allowance = new Allowance()): Promise<Notification[]> {
    const candidates = outlines.filter(([, sender, , , traits]) => !traits?.redacted && this.#heeds(sender));
    const unclear = candidates.filter((outline) => this.#needsEvent(outline)).slice(-MAX_EVENTS_READ);
    const read = new Map<number, Notification | undefined>();
    if (unclear.length > 0 && allowance.characters > 0) {
      const events = await this.server.rooms.eventsAt(unclear.map(([position]) => position));
      const affordable = events.toReversed().filter(({ pdu }) => {
        if (allowance.characters <= 0) return false;
        allowance.characters -= this.#passes * JSON.stringify(pdu.content).length;
        return true;
      });
      await Promise.all(affordable.map(async (event) => read.set(event.position, await this.#notificationFor(event))));
    }
    const found: Notification[] = [];
    for (const outline of candidates) {
      const [position, , , , traits] = outline;
      const alert = read.has(position) ? read.get(position) : this.#byOutline(outline);
      if (!alert) continue;
      const thread = read.get(position)?.thread ?? traits?.thread ?? MAIN_THREAD;
      found.push({ actions: alert.actions, highlight: alert.highlight, position, thread });
    }
    return found;
  }

  async alert(event: StoredEvent): Promise<Alert | undefined> {
    const { type, sender, content, state_key, origin_server_ts } = event.pdu;
    if (event.redactedBy || !this.#heeds(sender)) return undefined;
    const powerLevels = await (await this.server.rooms.atEvent(event, 'before'))?.powerLevels();
    const shown = { type, sender, content, state_key, origin_server_ts, room_id: this.roomId, event_id: event.eventId };
    return alertFor(notifyingActions(this.#rules, shown, merged(this.context, { powerLevels })));
  }

  #heeds(sender: string): boolean {
    return sender !== this.preferences.userId && !this.preferences.ignored.has(sender);
  }

  #needsEvent(outline: Outline): boolean {
    const [, , , sketch, traits] = outline;
    if (this.#needsEveryEvent || (sketch && this.#sought.some((phrase) => mayContain(sketch, phrase)))) return true;
    // To find its thread.
    return traits?.relation !== undefined && this.#byOutline(outline) !== undefined;
  }

  #byOutline([, sender, type, , traits]: Outline): Alert | undefined {
    const isPlain = !traits && !this.#dependsOnSender;
    if (isPlain && this.#byType.has(type)) return this.#byType.get(type);
    const content: JsonObject = {};
    if (traits?.notice) content.msgtype = 'm.notice';
    if (traits?.relation === 'edit') content['m.relates_to'] = { rel_type: 'm.replace' };
    const event = { type, sender, content, room_id: this.roomId, state_key: traits?.stateKey };
    const alert = alertFor(notifyingActions(this.#rules, event, this.context));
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
      if (!parent) break;
      if (relation?.rel_type === 'm.thread') return parent;
      event = await this.server.rooms.event(parent);
    }
    return MAIN_THREAD;
  }
}
