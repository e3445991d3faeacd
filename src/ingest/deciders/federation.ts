import type {
  BackoffsChangedBackoff,
  DeliveriesSettledDelivery,
  ServerKeysFetched,
} from '../../log/generated/types.js';
import { newRecord } from '../../log/record.js';
import { edusAfterSettling } from '../../projections/views/destinations.js';
import { defineCommand } from '../command.js';

export const recordServerKeys = defineCommand('federation.keys', async (decision, keys: ServerKeysFetched) => {
  decision.append(newRecord('ServerKeysFetched', keys));
});

export const changeBackoffs = defineCommand(
  'federation.backoffs',
  async (decision, { backoffs }: { backoffs: BackoffsChangedBackoff[] }) => {
    decision.append(newRecord('BackoffsChanged', { backoffs }));
  },
);

export const settleDeliveries = defineCommand(
  'federation.deliveries',
  async (decision, { deliveries }: { deliveries: DeliveriesSettledDelivery[] }) => {
    await decision.lock('federation deliveries');
    const edus = await edusAfterSettling(decision.views, deliveries);
    const releases = [...edus].filter(([, { waiting }]) => waiting === 0).map(([position]) => position);
    decision.append(newRecord('DeliveriesSettled', { deliveries }, { releases }));
  },
);
