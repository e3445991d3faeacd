import { SingleBar } from 'cli-progress';

/** A bar on standard error. Where that is no terminal it writes a line now and then. */
export async function withProgress<T>(
  label: string,
  work: (onProgress: (position: number, end: number) => void) => Promise<T>,
): Promise<T> {
  const bar = new SingleBar({
    format: `${label} [{bar}] {percentage}%  {value}/{total} records  {eta_formatted} left`,
    noTTYOutput: true,
    notTTYSchedule: 10_000,
    linewrap: true,
  });
  let started = false;
  try {
    return await work((position, end) => {
      if (started) return bar.update(position);
      started = true;
      bar.start(end, position);
    });
  } finally {
    bar.stop();
  }
}
