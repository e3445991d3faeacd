import { Verdict } from '../../log/generated/types.js';
import { authSlots } from '../../matrix/auth/auth-events.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import type { Root } from '../../statetree/node.js';
import type { Ground, Judgement } from '../events/judge.js';

/**
 * Whether an event that was let in must be rejected now. It stays if the rules read the same events as when it came:
 * one of those may have been redacted since, and would then mislead them.
 */
export async function isOverturned(
  { rooms, version }: Ground,
  event: StoredEvent,
  earlier: { readonly stateBefore: Root; readonly wasPartial: boolean },
  { verdict, ruling, stateBefore, passedAuthEvents }: Judgement,
): Promise<boolean> {
  if (verdict !== Verdict.REJECTED || event.verdict === Verdict.REJECTED) return false;
  if (!passedAuthEvents) return ruling.rule === 'auth_events.rejected';
  // In a partial state, the event's own auth events had a say.
  if (earlier.wasPartial) return true;
  for (const slot of authSlots(event.pdu, version)) {
    const [then, now] = await Promise.all([
      rooms.tree.get(earlier.stateBefore, slot),
      rooms.tree.get(stateBefore, slot),
    ]);
    if (then !== now) return true;
  }
  return false;
}
