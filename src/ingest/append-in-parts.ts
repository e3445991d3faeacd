import type { NewRecord } from '../log/record.js';
import type { Decision } from './decision.js';

const PART_BYTES = 512 * 1024;
const RECORD_OVERHEAD_BYTES = 100;

/** Appends records that need not take effect together, in as many commits as they need. The last stays open. */
export function appendInParts(decision: Decision, records: Iterable<NewRecord>): void {
  let bytes = 0;
  for (const record of records) {
    const { body, erasable = '', releases = [] } = record;
    const size = Buffer.byteLength(JSON.stringify([body, releases])) + Buffer.byteLength(erasable);
    if (bytes + size > PART_BYTES) {
      decision.commit();
      bytes = 0;
    }
    decision.append(record);
    bytes += size + RECORD_OVERHEAD_BYTES;
  }
}
