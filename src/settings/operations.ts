import { Type } from '@sinclair/typebox';
import { section } from './schema.js';

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export const operationsSettings = {
  erasure: section({
    /** How long a released part stays in the log. */
    delay: Type.String({
      default: '7d',
      pattern: '^(\\d{1,6}[smhd]|never)$',
      description: 'a time such as 7d, 12h, 30m or 0s, or never',
    }),
  }),
};

/** Infinite for `never`. */
export function erasureDelayMs({ erasure: { delay } }: { erasure: { delay: string } }): number {
  if (delay === 'never') return Number.POSITIVE_INFINITY;
  return Number.parseInt(delay, 10) * (UNIT_MS[delay.slice(-1)] as number);
}
