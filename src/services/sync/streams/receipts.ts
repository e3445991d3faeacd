import { type JsonObject, own, setOwn } from '../../../matrix/json.js';
import { PRIVATE_RECEIPT, type Receipt } from '../../../projections/views/receipts.js';

export interface ReceiptReader {
  readonly userId: string;
  readonly ignored: ReadonlySet<string>;
  readonly through: number;
}

const child = (parent: JsonObject, key: string): JsonObject =>
  (own(parent, key) ?? setOwn<JsonObject>(parent as Record<string, JsonObject>, key, {})) as JsonObject;

/** One `m.receipt` event with those of the receipts that the user may see, if there are any. */
export function receiptEvent(receipts: readonly Receipt[], reader: ReceiptReader): JsonObject | undefined {
  let content: JsonObject | undefined;
  for (const { userId, type, eventId, threadId, readAtMs, position } of receipts) {
    const isHidden = type === PRIVATE_RECEIPT ? userId !== reader.userId : reader.ignored.has(userId);
    if (isHidden || position > reader.through) continue;
    content ??= {};
    const readers = child(child(content, eventId), type);
    // Only one of a user's receipts for an event fits, and the unthreaded one says the most.
    const isCovered = threadId !== '' && userId in readers && child(readers, userId).thread_id === undefined;
    if (!isCovered) readers[userId] = { ts: readAtMs, thread_id: threadId || undefined };
  }
  return content && { type: 'm.receipt', content };
}
