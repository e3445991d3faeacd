// For readers of the log and authors of projectors: `engram-homeserver/log`.
export { verifyLog } from './audit/verify.js';
export { type RecordBodies, Verdict } from './log/generated/types.js';
export type { Log } from './log/log.js';
export { openLog } from './log/open.js';
export { readRecords } from './log/reading.js';
export type { LogRecord, RecordType } from './log/record.js';
export { followRecords, type RunningViews, runViews } from './node/standalone.js';
export { pduOf } from './projections/pdu-record.js';
export { defineView, type View } from './projections/view.js';
export { Column } from './store/column.js';
export type { Draft } from './store/draft.js';
export type { Reader } from './store/reader.js';
