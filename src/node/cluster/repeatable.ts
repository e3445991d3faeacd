import type { Command } from '../../ingest/command.js';

/** A transaction ID makes the second submission find the first. */
export const REPEATABLE_WITH_TRANSACTION: readonly string[] = ['event.send', 'to_device.send'];

/** These name what they record, or only move a mark, so that twice is as once. */
export const REPEATABLE: readonly string[] = [
  'account-data.delete',
  'account-data.set',
  'account-data.tag',
  'device.seen',
  'receipts.mark',
  'receipts.receive',
  'remote.outliers',
  'remote.place',
  'remote.state',
  'session.confirm',
  'to_device.clear',
];

/** Whether a command whose outcome is unknown may be submitted again. */
export const isRepeatable = <Input>({ name }: Command<Input>, input: Input): boolean =>
  REPEATABLE.includes(name) ||
  (REPEATABLE_WITH_TRANSACTION.includes(name) && Boolean((input as { transaction?: unknown }).transaction));
