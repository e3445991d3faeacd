import { type Json, type JsonObject, own } from '../json.js';
import { defaultRules, MASTER_RULE } from './default-rules.js';
import { type PushRule, RULE_KINDS, type RuleKind, type Ruleset } from './ruleset.js';

export type RuleChange = Partial<Pick<PushRule, 'enabled' | 'actions'>>;

/** All that a user has made of the default rules. Only this is stored, so that new defaults reach everyone. */
export interface Customisation {
  /** Of each kind, the most important first. */
  readonly added?: Partial<Ruleset>;
  /** By the ID of a default rule. */
  readonly changed?: Record<string, RuleChange>;
}

export function rulesetOf(userId: string, { added, changed }: Customisation = {}, withThreads = false): Ruleset {
  const ruleset = defaultRules(userId, withThreads);
  if (!added && !changed) return ruleset;
  for (const kind of RULE_KINDS) {
    const defaults = ruleset[kind]?.map((rule) => ({ ...rule, ...own(changed, rule.rule_id) }));
    if (!defaults) continue;
    const ahead = defaults[0]?.rule_id === MASTER_RULE ? 1 : 0;
    ruleset[kind] = [...defaults.slice(0, ahead), ...(added?.[kind] ?? []), ...defaults.slice(ahead)];
  }
  return ruleset;
}

/** The room that a rule is limited to, if it is. */
export function roomOfRule(kind: RuleKind, rule: PushRule): Json | undefined {
  if (kind === 'room') return rule.rule_id;
  const condition = rule.conditions?.find(({ key }) => key === 'room_id');
  if (condition?.kind === 'event_property_is') return condition.value;
  return condition?.kind === 'event_match' && !/[*?]/.test(String(condition.pattern)) ? condition.pattern : undefined;
}

/** A rule of any kind, as conditions. */
export interface ActiveRule {
  readonly id: string;
  readonly conditions: readonly JsonObject[];
  readonly actions: readonly Json[];
}

export function conditionsOf(kind: RuleKind, rule: PushRule): JsonObject[] {
  if (kind === 'content') return [{ kind: 'event_match', key: 'content.body', pattern: rule.pattern }];
  if (kind === 'room') return [{ kind: 'event_property_is', key: 'room_id', value: rule.rule_id }];
  if (kind === 'sender') return [{ kind: 'event_property_is', key: 'sender', value: rule.rule_id }];
  return rule.conditions ?? [];
}

/** The enabled rules in the order in which they are tried, without those for other rooms. */
export function activeRules(ruleset: Ruleset, roomId: string): ActiveRule[] {
  const active: ActiveRule[] = [];
  for (const kind of RULE_KINDS) {
    for (const rule of ruleset[kind] ?? []) {
      if (!rule.enabled || (!rule.default && (roomOfRule(kind, rule) ?? roomId) !== roomId)) continue;
      active.push({ id: rule.rule_id, conditions: conditionsOf(kind, rule), actions: rule.actions });
    }
  }
  return active;
}
