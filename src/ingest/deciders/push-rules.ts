import { newRecord } from '../../log/record.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { tooLarge } from '../../matrix/errors.js';
import { copyRoomRules, editRules, type RuleEdit } from '../../matrix/push/edit.js';
import type { Customisation } from '../../matrix/push/rules.js';
import { accounts } from '../../projections/views/accounts.js';
import { pushRules, type StoredRules } from '../../projections/views/push.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';
import { lockLiveSession } from '../live-session.js';
import type { FollowerPlace } from './followers.js';

const MAX_RULES_BYTES = 256 * 1024;

/** False if the rules are too large. */
function store(decision: Decision, userId: string, before: StoredRules | undefined, after: Customisation): boolean {
  const erasable = canonicalJson({ ...after });
  if (Buffer.byteLength(erasable) > MAX_RULES_BYTES) return false;
  decision.append(newRecord('PushRulesSet', { userId }, { erasable, releases: before && [before.position] }));
  return true;
}

export const editPushRules = defineCommand(
  'push_rules.edit',
  async (decision, { userId, edit }: { userId: string; edit: RuleEdit }) => {
    await lockLiveSession(decision, userId);
    const before = await decision.views.get(pushRules, [userId]);
    if (!store(decision, userId, before, editRules(userId, before?.customisation ?? {}, edit)))
      throw tooLarge(`A user's push rules may have ${MAX_RULES_BYTES} bytes at most`);
  },
);

/** Returns whether there was anything to copy. The decision must have the account's lock. */
export async function appendCopiedRules(
  decision: Decision,
  userId: string,
  from: string,
  to: string,
): Promise<boolean> {
  if ((await decision.views.get(accounts, [userId]))?.deactivated) return false;
  const before = await decision.views.get(pushRules, [userId]);
  const after = before && copyRoomRules(before.customisation, from, to);
  return after !== undefined && store(decision, userId, before, after);
}

/** Gives a room the user's rules for the room that it replaces. */
export const carryOverPushRules = defineCommand(
  'push_rules.carry_over',
  async (
    decision,
    { userId, from, to, cursor }: { userId: string; from: string; to: string; cursor: FollowerPlace },
  ) => {
    await decision.lock(userId);
    if (await appendCopiedRules(decision, userId, from, to)) decision.append(newRecord('FollowerAdvanced', cursor));
  },
);
