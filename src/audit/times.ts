import { durationMs } from '../config/operations.js';
import { envelopeOf } from '../log/entries.js';
import type { Entry } from '../log/generated/types.js';
import type { Log } from '../log/log.js';
import { commitAt } from '../log/reading.js';
import { OperatorError } from '../support/operator-error.js';

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/;

/** A date, a date and time (in UTC unless it names an offset), or a span such as `2h` before now. */
export function parseTime(text: string, nowMs = Date.now()): number {
  if (/^\d{1,6}[smhd]$/.test(text)) return nowMs - durationMs(text);
  const [, date, time = '00:00', zone = 'Z'] = ISO_TIME.exec(text) ?? [];
  const timeMs = date ? Date.parse(`${date}T${time}${zone}`) : Number.NaN;
  // The parser takes 30 February for a day in March.
  if (Number.isNaN(timeMs) || !new Date(`${date}T00:00Z`).toISOString().startsWith(date as string)) {
    throw new OperatorError(
      `${JSON.stringify(text)} is not a time. Write 2026-03-01, 2026-03-01T14:30:00Z, or 2h for two hours ago.`,
    );
  }
  return timeMs;
}

/** Where the log ended at a time, by bisection. If the writer's clock was ever set back, one of the places. */
export async function positionAtTime(log: Log, timeMs: number): Promise<number> {
  let [low, high] = [0, (await log.tip()).position];
  while (low < high) {
    const commit = await commitAt(log, Math.ceil((low + high) / 2));
    if (!commit) break;
    if (envelopeOf(commit.entries[0] as Entry).timeMs <= timeMs) low = commit.position;
    else high = commit.firstPosition - 1;
  }
  return low;
}
