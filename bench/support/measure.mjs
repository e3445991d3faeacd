const WARM_UP_MS = 2000;
const MEASURE_MS = 6000;

export async function repeat(count, step) {
  const results = [];
  for (let index = 0; index < count; index++) results.push(await step(index));
  return results;
}

export async function timeMs(step) {
  const start = performance.now();
  await step();
  return performance.now() - start;
}

const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(values.length * share)];

/** With fewer than 100 times, the 99th percentile is the slowest. */
export const latency = (timesMs) => ({ value: percentile(timesMs, 0.5), p99Ms: percentile(timesMs, 0.99) });

/** Runs each step in its own closed loop, and counts what completes after the warm-up. */
export async function perSecond(steps) {
  const from = performance.now() + WARM_UP_MS;
  const until = from + MEASURE_MS;
  const timesMs = [];
  const loop = async (step) => {
    for (let now = performance.now(); now < until; ) {
      const start = now;
      await step();
      now = performance.now();
      if (now >= from && now < until) timesMs.push(now - start);
    }
  };
  await Promise.all(steps.map(loop));
  return { value: (timesMs.length * 1000) / MEASURE_MS, p99Ms: percentile(timesMs, 0.99) };
}

export const figure = (value) => (value === undefined ? '' : Number(value.toPrecision(3)).toLocaleString('en'));

export function printTable(headings, rows) {
  for (const cells of [headings, headings.map(() => '---'), ...rows]) console.log(`| ${cells.join(' | ')} |`);
}
