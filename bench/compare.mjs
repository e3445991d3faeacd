// Engram against the floor and against Synapse on PostgreSQL, on loopback. One server is under load at a time.
// npm run bench -- [--no-synapse] [--peer NAME=PORT]... [--runs N] [--chart FILE] [WORKLOAD]...
import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { cleanUp } from '../test/support/scratch.js';
import { synapsePython } from '../test/support/synapse.js';
import { chart } from './support/chart.mjs';
import { figure, printTable, repeat } from './support/measure.mjs';
import { startEngram, startFloor, startSynapseOnPostgres } from './support/servers.mjs';
import { WORKLOADS } from './support/workloads.mjs';

const SUSTAINED_WITHIN_MS = 1000;

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    'no-synapse': { type: 'boolean' },
    peer: { type: 'string', multiple: true, default: [] },
    runs: { type: 'string', default: '1' },
    chart: { type: 'string' },
  },
});
const names = positionals.length > 0 ? positionals : Object.keys(WORKLOADS);
const unknown = names.find((name) => !Object.hasOwn(WORKLOADS, name));
if (unknown || !/^[1-9]\d*$/.test(options.runs) || !options.peer.every((peer) => /^.+=\d+$/.test(peer))) {
  console.error(
    `A peer is NAME=PORT, --runs takes a count, and the workloads are ${Object.keys(WORKLOADS).join(', ')}.`,
  );
  process.exit(2);
}

/** New servers take turns at each workload, so that the figures of a row are close in time. */
async function run() {
  const servers = { Engram: await startEngram(), floor: await startFloor() };
  if (!options['no-synapse']) servers.Synapse = await startSynapseOnPostgres(await synapsePython());
  for (const [label, port] of options.peer.map((peer) => peer.split('='))) servers[label] = { port: Number(port) };
  const rows = {};
  for (const name of names) {
    const results = {};
    for (const [label, server] of Object.entries(servers)) {
      const result = (label !== 'floor' || WORKLOADS[name].floor) && (await WORKLOADS[name].run(server.port));
      results[label] = result ? { ...result, levelMs: await server.levelMs?.() } : undefined;
      if (result) console.error(label, name, figure(result.value));
    }
    rows[name] = compare(name, results);
  }
  const { peakMb } = servers.Engram.memory();
  for (const server of Object.values(servers)) await server.stop?.();
  return { rows, peakMb };
}

function compare(name, results) {
  const { title, rate, times: target } = WORKLOADS[name];
  const { Engram: ours, Synapse: synapse, floor } = results;
  const times = synapse && (rate ? ours.value / synapse.value : synapse.value / ours.value);
  return { name, title, target, results, times, share: floor && ours.value / floor.value, levelMs: ours.levelMs };
}

const standing = ({ times, share, results }) => times ?? share ?? results.Engram.value;

/** The row of the run with the median ratio, or the lower of the two in the middle. */
function medianRow(rows) {
  const sorted = rows.toSorted((a, b) => standing(a) - standing(b));
  return { ...sorted[(sorted.length - 1) >> 1], everyRun: rows };
}

const percent = (share) => `${Math.round(share * 100)}%`;

function cellsOf({ name, title, target, results, times, share, levelMs, everyRun }) {
  const { rate, floor: floorTarget } = WORKLOADS[name];
  const counts = !rate || levelMs <= SUSTAINED_WITHIN_MS;
  const against = (show, value, wanted) =>
    `${show(value)} (${show(wanted)}${counts && value >= wanted ? '' : ', **missed**'})`;
  const inEachRun = everyRun.map((row) => [row.times && figure(row.times), row.share && percent(row.share)]);
  return [
    title,
    ...Object.values(results).map((result) => (result ? `${figure(result.value)} (${figure(result.p99Ms)})` : '')),
    times ? against(figure, times, target) : '',
    share ? against(percent, share, floorTarget) : '',
    inEachRun
      .map((ratios) => ratios.filter(Boolean).join(' and '))
      .filter(Boolean)
      .join(', '),
  ];
}

try {
  const runs = await repeat(Number(options.runs), run);
  const rows = names.map((name) => medianRow(runs.map((one) => one.rows[name])));
  console.log(
    `${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}. In brackets: the 99th percentile in ms, or the target.\n`,
  );
  const headings = ['workload', ...Object.keys(rows[0].results), 'times Synapse', 'share of the floor', 'in each run'];
  printTable(headings, rows.map(cellsOf));
  const peakMb = Math.max(...runs.map((one) => one.peakMb));
  const levelMs = Math.max(...rows.flatMap(({ everyRun }) => everyRun.map((row) => row.levelMs)));
  console.log(
    `\nEngram: ${figure(peakMb)} MB at the peak. All views were level ${figure(levelMs)} ms after a load's end at most.`,
  );
  if (options.chart && !options['no-synapse']) writeFileSync(options.chart, chart(rows));
} finally {
  await cleanUp();
}
