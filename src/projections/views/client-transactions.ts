import type { PduRecordedTransaction } from '../../log/generated/types.js';
import type { Fields } from '../../log/record.js';
import { sha256 } from '../../matrix/signing.js';
import { Column } from '../../store/column.js';
import { pduOf } from '../pdu-record.js';
import { defineView } from '../view.js';

/** The ID of the event that each client transaction made. */
export const clientTransactions = new Column<[digest: string], string>('client_transactions', { cacheBytes: 0 });

const DIGEST_CHARACTERS = 22;

/** A transaction ID's scope is the device and the request's path. */
export function transactionDigest(userId: string, roomId: string, transaction: Fields<PduRecordedTransaction>): string {
  const { deviceId, endpoint, txnId } = transaction;
  return sha256(JSON.stringify([userId, deviceId, roomId, endpoint, txnId])).slice(0, DIGEST_CHARACTERS);
}

export const clientTransactionsView = defineView({
  name: 'client_transactions',
  version: 1,
  columns: [clientTransactions],
  records: ['PduRecorded'],
  fold(record, draft) {
    const { roomId, eventId, transaction } = record.body;
    if (transaction)
      draft.put(clientTransactions, [transactionDigest(pduOf(record).sender, roomId, transaction)], eventId);
  },
});
