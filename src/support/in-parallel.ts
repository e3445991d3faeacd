const WIDTH = 16;

/** Works on a few items at a time, so that their commands share commits. Throws the first failure after trying all. */
export async function inParallel<T>(items: Iterable<T>, work: (item: T) => Promise<unknown>): Promise<void> {
  const rest = [...items].values();
  const failures: unknown[] = [];
  const lane = async (): Promise<void> => {
    for (const item of rest) await work(item).catch((error) => failures.push(error));
  };
  await Promise.all(Array.from({ length: WIDTH }, lane));
  if (failures.length > 0) throw failures[0];
}
