import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Command, InvalidArgumentError } from 'commander';

/** Each process takes this many seeds at most, so that what killed servers leave in memory cannot add up. */
const SEEDS_PER_PROCESS = 500;
// Collecting garbage seldom, and on one thread, takes less CPU in all.
const V8_FLAGS = ['--max-semi-space-size=32', '--single-threaded-gc'];

function positive(text) {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('Expected a whole number from 1 on.');
  return Number(text);
}

const { seeds, from, jobs, sabotage, verbose, traces } = new Command('npm run simulate --')
  .option('--seeds <count>', 'how many seeds to run', positive, 100)
  .option('--from <seed>', 'the first seed', positive, 1)
  .option('--jobs <count>', 'how many processes run seeds at once', positive, 1)
  .option('--traces', "print the digest of each seed's trace")
  .option('--verbose', 'print the traces, and what the servers log')
  .option('--sabotage', 'add faults that no server survives, to see each check fail')
  .parse()
  .opts();

const totals = {};
let [next, finished, failed] = [from, 0, 0];

function report({ seed, failures, counts, trace }) {
  for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count;
  if (traces) console.log(`seed ${seed}: trace ${trace}`);
  for (const failure of failures.slice(0, sabotage ? undefined : 3)) console.log(`seed ${seed} FAILED: ${failure}`);
  if (failures.length > 0) failed++;
  if (++finished % SEEDS_PER_PROCESS === 0) console.log(`${finished} seeds, ${failed} failed`);
}

async function job() {
  while (next < from + seeds) {
    const count = Math.min(SEEDS_PER_PROCESS, Math.ceil(seeds / jobs), from + seeds - next);
    const share = JSON.stringify({ first: next, count, sabotage, verbose });
    next += count;
    await once(
      fork(new URL('./seeds.mjs', import.meta.url), [share], { execArgv: V8_FLAGS }).on('message', report),
      'close',
    );
  }
}

await Promise.all(Array.from({ length: jobs }, job));
for (const [name, count] of Object.entries(totals).sort()) console.log(`${String(count).padStart(9)} ${name}`);
console.log(`${finished} of ${seeds} seeds ran, and ${failed} failed`);
if (failed > 0) console.log('To replay one: npm run simulate -- --seeds 1 --from SEED --verbose');
process.exitCode = failed > 0 || finished < seeds ? 1 : 0;
