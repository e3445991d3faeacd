import type { Json, JsonObject } from '../json.js';

/** In the order in which they are tried. */
export const RULE_KINDS = ['override', 'content', 'postcontent', 'room', 'sender', 'underride'] as const;
export type RuleKind = (typeof RULE_KINDS)[number];

export type PushRule = {
  readonly rule_id: string;
  readonly default: boolean;
  readonly enabled: boolean;
  readonly actions: Json[];
  readonly conditions?: JsonObject[] | undefined;
  readonly pattern?: string | undefined;
};

/** `postcontent` is there only with thread subscriptions (MSC4306). */
export type Ruleset = Record<Exclude<RuleKind, 'postcontent'>, PushRule[]> & { postcontent?: PushRule[] };
