import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const CHECK_EVERY_MS = 5000;
const IDLE_UTILISATION = 0.02;
const WORTH_RETURNING_BYTES = 16 * 1024 * 1024;
const WORK_BEFORE_OPTIMISING_MS = 500;

const heapBytes = (): number => getHeapStatistics().total_physical_size;

async function collect(): Promise<void> {
  // The inspector's collection is the only one that also shrinks the young generation. No port is opened.
  const session = new (await import('node:inspector/promises')).Session();
  session.connect();
  await session.post('HeapProfiler.collectGarbage');
  session.disconnect();
}

/** V8 sizes its heap by the machine: it lets it grow to four times what is live, and keeps what a busy moment took. */
function keepHeapSmall(): void {
  setFlagsFromString('--heap-growing-percent=70');
  let smallestBytes = 0;
  let checked = performance.eventLoopUtilization();
  setInterval(async () => {
    const { utilization } = performance.eventLoopUtilization(checked);
    checked = performance.eventLoopUtilization();
    if (utilization > IDLE_UTILISATION || heapBytes() < smallestBytes + WORTH_RETURNING_BYTES) return;
    // Node can be built without an inspector, and then the memory stays.
    await collect().catch(() => {});
    smallestBytes = heapBytes();
  }, CHECK_EVERY_MS).unref();
}

/**
 * Keeps V8's optimiser off during a start, and until there has been some work after it. Code that runs once is not
 * worth compiling, and the allocator would keep the 15 MB in which the compiler worked.
 */
export async function optimiseAfter<T>(start: () => Promise<T>): Promise<T> {
  setFlagsFromString('--no-opt');
  const started = await start();
  const atStart = performance.eventLoopUtilization();
  const timer = setInterval(() => {
    if (performance.eventLoopUtilization(atStart).active < WORK_BEFORE_OPTIMISING_MS) return;
    clearInterval(timer);
    setFlagsFromString('--opt');
  }, 100).unref();
  return started;
}

/** Only the command does this, since a program that embeds the server owns its process. */
export function tuneRuntime(): void {
  keepHeapSmall();
  // Each pool is an allocation outside the heap, and a send would use up one of the default size.
  Buffer.poolSize = 64 * 1024;
  // Node 20 has no quick optimiser, and waits for thousands of requests before it uses the slow one.
  if (!process.versions.node.startsWith('20.')) return;
  setFlagsFromString('--interrupt-budget=20000');
  // It then compiles so much that it would take a core whenever the load changes. Less inlining makes that cheaper.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=300');
}
