import { type Ruling, reject } from '../../matrix/auth/ruling.js';
import { MatrixError } from '../../matrix/errors.js';
import type { RoomEvent } from '../../matrix/pdu.js';
import { isRecommendedBy } from '../../matrix/policy-server.js';
import { activePolicyServer } from './policy-signing.js';
import type { RoomDraft } from './room-draft.js';

/** Why an event that the rules allow is kept from clients all the same, if it is. */
export async function vetoOf(
  room: RoomDraft,
  event: RoomEvent,
  isOld: boolean,
  asksHooks = true,
): Promise<Ruling | undefined> {
  const { term, present, version } = room;
  const policy = isOld ? undefined : await activePolicyServer(term.overlay, present);
  if (policy && !isRecommendedBy(policy, event.pdu, version)) {
    return reject('policy_server', "The room's policy server has not signed the event");
  }
  try {
    if (asksHooks) await term.gate(event);
    return undefined;
  } catch (error) {
    if (error instanceof MatrixError && error.status < 500) return reject('hook', error.message);
    throw error;
  }
}
