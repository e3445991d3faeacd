/**
 * Tries candidates in order, until one gives something. Each starts when an earlier one has ended with nothing, or has
 * had its head start, so one that hangs delays the others only by that. Attempts that lose are not stopped.
 * If none gives anything, it throws the first error that one threw, if any did.
 */
export function firstAnswer<Candidate, Answer>(
  candidates: readonly Candidate[],
  attempt: (candidate: Candidate) => Promise<Answer | undefined>,
  headStartMs: number,
): Promise<Answer | undefined> {
  return new Promise((resolve, reject) => {
    const errors: unknown[] = [];
    let [started, ended] = [0, 0];
    let timer: NodeJS.Timeout | undefined;
    const startNext = (): void => {
      clearTimeout(timer);
      if (ended === candidates.length && errors.length > 0) reject(errors[0]);
      if (ended === candidates.length) resolve(undefined);
      if (started === candidates.length) return;
      const running = attempt(candidates[started++] as Candidate);
      if (started < candidates.length) timer = setTimeout(startNext, headStartMs);
      running.catch((error: unknown) => void errors.push(error)).then(end);
    };
    const end = (answer: Answer | undefined): void => {
      ended++;
      if (answer !== undefined) {
        started = candidates.length;
        resolve(answer);
      }
      startNext();
    };
    startNext();
  });
}
