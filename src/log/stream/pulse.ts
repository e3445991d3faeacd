import type { Pulse } from '../generated/types.js';
import { codecOf, type Fields } from '../record.js';
import type { Stream } from './stream.js';

/** Pulses only decide when a standby steps in. That no two writers both succeed rests on offsets alone. */
export const PULSE_EVERY_MS = 500;
/** How long after a pulse its sender may assume that it still leads. */
export const ASSURED_MS = 1900;
const FIRST_RELEASE_ASSURED_MS = 3500;
const MARGIN_MS = 300;
/** A standby takes over after this long without a pulse or a write. */
export const SILENCE_MS = ASSURED_MS + MARGIN_MS;

const pulses = codecOf<Pulse>('Pulse');

export const sendPulse = (stream: Stream, pulse: Fields<Pulse>): Promise<unknown> =>
  stream.append(Buffer.from(pulses.encode(pulse).finish()));

/** How long a term must be silent before another may begin, by the last pulse. */
export async function silenceDue(stream: Stream, end: number, term: string): Promise<number> {
  const [last] = end > 0 ? await stream.read(end - 1, 'few') : [];
  const pulse = last && decodePulse(last.bytes);
  if (pulse?.term === term && pulse.released) return 0;
  return ((pulse?.term === term && pulse.assuredMs) || FIRST_RELEASE_ASSURED_MS) + MARGIN_MS;
}

function decodePulse(bytes: Buffer): Pulse | undefined {
  try {
    return pulses.decode(bytes);
  } catch {
    return undefined;
  }
}
