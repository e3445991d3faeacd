import type { Pulse } from '../generated/types.js';
import { codecOf } from '../record.js';
import type { Stream } from './stream.js';

/** Pulses only decide when a standby steps in. That no two writers both succeed rests on offsets alone. */
export const PULSE_EVERY_MS = 500;
/** A standby takes over after this long without a pulse or a write. */
export const SILENCE_MS = 4000;
/** How long after a pulse its sender may assume that it still leads. */
export const ASSURED_MS = 3500;

const pulses = codecOf<Pulse>('Pulse');

export const sendPulse = (stream: Stream, pulse: Pulse): Promise<unknown> =>
  stream.append(Buffer.from(pulses.encode(pulse).finish()));

/** Whether the last pulse says that the term is over. */
export async function isReleased(stream: Stream, end: number, term: string): Promise<boolean> {
  const [last] = end > 0 ? await stream.read(end - 1, 'few') : [];
  return last?.bytes.equals(pulses.encode({ term, released: true }).finish()) ?? false;
}
