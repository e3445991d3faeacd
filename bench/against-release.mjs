// Today's build against an earlier commit. New servers of each take turns, and which goes first alternates.
// npm run bench:release -- [--commit HASH] [--runs N] [WORKLOAD]...
import { parseArgs } from 'node:util';
import { BINARY } from '../test/support/process.js';
import { binaryIn, builtRelease, FIRST_RELEASE } from '../test/support/releases.js';
import { cleanUp } from '../test/support/scratch.js';
import { figure, latency, printTable, repeat } from './support/measure.mjs';
import { startEngram } from './support/servers.mjs';
import { WORKLOADS } from './support/workloads.mjs';

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: { commit: { type: 'string', default: FIRST_RELEASE }, runs: { type: 'string', default: '5' } },
});
const names = positionals.length > 0 ? positionals : Object.keys(WORKLOADS);
if (names.some((name) => !Object.hasOwn(WORKLOADS, name)) || !/^[1-9]\d*$/.test(options.runs)) {
  console.error(`--runs takes a count, and the workloads are ${Object.keys(WORKLOADS).join(', ')}.`);
  process.exit(2);
}

const median = (values) => latency(values).value;

async function compare(name, binaries) {
  const { title, rate, run } = WORKLOADS[name];
  const pairs = await repeat(Number(options.runs), async (index) => {
    const pair = {};
    for (const side of index % 2 ? ['today', 'release'] : ['release', 'today']) {
      const server = await startEngram({}, binaries[side]);
      pair[side] = (await run(server.port)).value;
      await server.stop();
    }
    console.error(name, figure(pair.release), figure(pair.today));
    return pair;
  });
  const times = pairs.map(({ release, today }) => (rate ? today / release : release / today));
  const medians = ['release', 'today'].map((side) => median(pairs.map((pair) => pair[side])));
  return [title, ...[...medians, median(times)].map(figure), times.map(figure).join(', ')];
}

try {
  const binaries = { release: binaryIn(await builtRelease(options.commit)), today: BINARY };
  const rows = await repeat(names.length, (index) => compare(names[index], binaries));
  printTable(['workload, medians', 'the release', 'today', 'times better', 'in each run'], rows);
} finally {
  await cleanUp();
}
