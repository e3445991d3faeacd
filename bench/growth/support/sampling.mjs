import { latency, repeat } from '../../support/measure.mjs';

/**
 * The latency of each subject, after a warm-up of a third as many samples. The subjects take turns, so that the
 * machine's noise falls on all alike. `sampleMs` is given a subject and the number of the round.
 */
export async function inTurns(subjects, samples, sampleMs) {
  const warmUp = Math.ceil(samples / 3);
  const rounds = await repeat(warmUp + samples, (round) =>
    repeat(subjects.length, (index) => sampleMs(subjects[index], round)),
  );
  return subjects.map((_, index) => latency(rounds.slice(warmUp).map((times) => times[index])));
}
