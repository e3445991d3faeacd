import type { PduRecordedTransaction } from '../../log/generated/types.js';
import type { Fields } from '../../log/record.js';
import { sha256 } from '../../matrix/signing.js';
import { Column } from '../../store/column.js';
import { pduOf } from '../pdu-record.js';
import { defineView } from '../view.js';

/** The position of the event that each client transaction made. */
export const clientTransactions = new Column<[digest: string], number>('client_transactions', { cacheBytes: 0 });

/** Each device's greatest transaction ID. Many clients count upwards, and a greater ID is new without a look-up. */
export const greatestTransactions = new Column<[userId: string, deviceId: string], string>('greatest_transactions');

export const isGreater = (txnId: string, than: string | undefined): boolean =>
  than === undefined || txnId.length > than.length || (txnId.length === than.length && txnId > than);

const DIGEST_CHARACTERS = 22;

/** A transaction ID's scope is the device and the request's path. */
export function transactionDigest(userId: string, roomId: string, transaction: Fields<PduRecordedTransaction>): string {
  const { deviceId, endpoint, txnId } = transaction;
  return sha256(JSON.stringify([userId, deviceId, roomId, endpoint, txnId])).slice(0, DIGEST_CHARACTERS);
}

export const clientTransactionsView = defineView({
  name: 'client_transactions',
  version: 3,
  columns: [clientTransactions, greatestTransactions],
  records: ['PduRecorded'],
  fold(record, draft) {
    const { roomId, transaction } = record.body;
    if (!transaction) return;
    const { sender } = pduOf(record);
    draft.put(clientTransactions, [transactionDigest(sender, roomId, transaction)], record.position);
    const device = [sender, transaction.deviceId] as const;
    return draft.withCell(greatestTransactions, device, (greatest) => {
      if (isGreater(transaction.txnId, greatest)) draft.put(greatestTransactions, device, transaction.txnId);
    });
  },
});
