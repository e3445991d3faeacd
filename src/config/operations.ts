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

/** Of a whole number and a unit, such as `7d`. */
export const durationMs = (text: string): number => Number.parseInt(text, 10) * (UNIT_MS[text.slice(-1)] as number);

/** Infinite for `never`. */
export const erasureDelayMs = ({ erasure: { delay } }: { erasure: { delay: string } }): number =>
  delay === 'never' ? Number.POSITIVE_INFINITY : durationMs(delay);
