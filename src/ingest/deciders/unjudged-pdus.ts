import type { PdusDropped } from '../../log/generated/types.js';
import { newRecord } from '../../log/record.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';

// A node of the first release cannot read these records, and transactions must go on without them.
const isReadable = ({ term }: Decision, type: string): boolean => !term.journal.readers?.unreadable.has(type);

/** Returns the record's position, or 0 if there can be none. */
export const holdPdu = defineCommand(
  'remote.hold',
  async (decision, { origin, roomId, json }: { origin: string; roomId: string; json: string }): Promise<number> => {
    if (isReadable(decision, 'PduHeld')) decision.append(newRecord('PduHeld', { origin, roomId }, { erasable: json }));
    return decision.commit();
  },
);

export const settleHeldPdus = defineCommand(
  'remote.settle',
  async (decision, { positions }: { positions: number[] }) => {
    decision.append(newRecord('HeldPdusSettled', {}, { releases: positions }));
  },
);

export const recordDrops = defineCommand('remote.drops', async (decision, dropped: PdusDropped) => {
  if (isReadable(decision, 'PdusDropped')) decision.append(newRecord('PdusDropped', dropped));
});
