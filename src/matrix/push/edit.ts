import { invalidParam, notFound } from '../errors.js';
import { own } from '../json.js';
import { defaultRules } from './default-rules.js';
import { passesOf } from './evaluate.js';
import { type Customisation, conditionsOf, type RuleChange, roomOfRule } from './rules.js';
import { type PushRule, RULE_KINDS, type RuleKind } from './ruleset.js';

/** Bounds the work of judging one event. */
const MAX_PASSES = 500;
const SEARCHING_KINDS = ['override', 'content', 'underride'] as const;

export type RuleEdit = { readonly kind: RuleKind; readonly ruleId: string } & (
  | { readonly action: 'delete' }
  | { readonly action: 'change'; readonly change: RuleChange }
  | {
      readonly action: 'put';
      readonly rule: Pick<PushRule, 'actions' | 'conditions' | 'pattern'>;
      readonly before?: string | undefined;
      readonly after?: string | undefined;
    }
);

function passesIn({ added }: Customisation): number {
  const conditions = SEARCHING_KINDS.flatMap(
    (kind) => added?.[kind]?.flatMap((rule) => conditionsOf(kind, rule)) ?? [],
  );
  return conditions.reduce((sum, condition) => sum + passesOf(condition), 0);
}

function put(rules: readonly PushRule[], edit: RuleEdit & { action: 'put' }): PushRule[] {
  const { ruleId, before, after } = edit;
  const earlier = rules.find(({ rule_id }) => rule_id === ruleId);
  const rule = { ...edit.rule, rule_id: ruleId, default: false, enabled: earlier?.enabled ?? true };
  const neighbour = before ?? after;
  if (neighbour === undefined) return earlier ? rules.map((one) => (one === earlier ? rule : one)) : [rule, ...rules];
  const others = rules.filter((one) => one !== earlier);
  const index = others.findIndex(({ rule_id }) => rule_id === neighbour);
  if (index < 0) throw invalidParam('`before` and `after` must name another rule of this kind that you have added');
  return others.toSpliced(before === undefined ? index + 1 : index, 0, rule);
}

export function editRules(userId: string, { added = {}, changed = {} }: Customisation, edit: RuleEdit): Customisation {
  const { kind, ruleId } = edit;
  const rules = added[kind] ?? [];
  const withRules = (after: PushRule[]): Customisation => ({ added: { ...added, [kind]: after }, changed });
  if (edit.action === 'put') {
    const result = withRules(put(rules, edit));
    if (passesIn(result) > MAX_PASSES)
      throw invalidParam('There are too many keywords, or patterns with wildcards, in your push rules');
    return result;
  }
  if (defaultRules(userId, true)[kind]?.some(({ rule_id }) => rule_id === ruleId)) {
    if (edit.action === 'delete') throw invalidParam('A default rule can be disabled but not deleted');
    return { added, changed: { ...changed, [ruleId]: { ...own(changed, ruleId), ...edit.change } } };
  }
  const target = rules.find(({ rule_id }) => rule_id === ruleId);
  if (!target) throw notFound('There is no such push rule');
  if (edit.action === 'delete') return withRules(rules.filter((rule) => rule !== target));
  return withRules(rules.map((rule) => (rule === target ? { ...rule, ...edit.change } : rule)));
}

function forRoom(rule: PushRule, from: string, to: string): PushRule {
  return {
    ...rule,
    rule_id: rule.rule_id.includes(from) ? rule.rule_id.replaceAll(from, () => to) : `${rule.rule_id}.${to}`,
    conditions: rule.conditions?.map((condition) =>
      condition.key === 'room_id'
        ? { ...condition, [condition.kind === 'event_match' ? 'pattern' : 'value']: to }
        : condition,
    ),
  };
}

/** Undefined if there is nothing to copy, or if the user has rules for the new room already. */
export function copyRoomRules(
  { added = {}, changed = {} }: Customisation,
  from: string,
  to: string,
): Customisation | undefined {
  const hasRules = (roomId: string): boolean =>
    RULE_KINDS.some((kind) => added[kind]?.some((rule) => roomOfRule(kind, rule) === roomId));
  if (!hasRules(from) || hasRules(to)) return undefined;
  const copied = RULE_KINDS.filter((kind) => added[kind]).map((kind) => {
    const rules = added[kind] ?? [];
    return [kind, rules.flatMap((rule) => (roomOfRule(kind, rule) === from ? [rule, forRoom(rule, from, to)] : rule))];
  });
  return { added: Object.fromEntries(copied), changed };
}
