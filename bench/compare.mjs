// Engram against the floor and against Synapse on PostgreSQL, one server at a time, on loopback.
// npm run bench -- [--no-synapse] [--peer NAME=PORT]... [--chart FILE] [WORKLOAD]...
import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { cleanUp } from '../test/support/scratch.js';
import { synapsePython } from '../test/support/synapse.js';
import { chart } from './support/chart.mjs';
import { figure, printTable } from './support/measure.mjs';
import { startEngram, startFloor, startSynapseOnPostgres } from './support/servers.mjs';
import { WORKLOADS } from './support/workloads.mjs';

const SUSTAINED_WITHIN_MS = 1000;

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    'no-synapse': { type: 'boolean' },
    peer: { type: 'string', multiple: true, default: [] },
    chart: { type: 'string' },
  },
});
const names = positionals.length > 0 ? positionals : Object.keys(WORKLOADS);
const unknown = names.find((name) => !Object.hasOwn(WORKLOADS, name));
if (unknown || !options.peer.every((peer) => /^.+=\d+$/.test(peer))) {
  console.error(`A peer is NAME=PORT, and the workloads are ${Object.keys(WORKLOADS).join(', ')}.`);
  process.exit(2);
}

const results = {};

async function measure(label, server, chosen = names) {
  results[label] = {};
  for (const name of chosen) {
    const result = await WORKLOADS[name].run(server.port);
    result.levelMs = await server.levelMs?.();
    results[label][name] = result;
    console.error(label, name, figure(result.value));
  }
  const memory = server.memory && `${label}: ${figure(server.memory().peakMb)} MB at the peak.`;
  await server.stop?.();
  return memory;
}

function comparison(name) {
  const { title, rate, times: target, floor: floorTarget } = WORKLOADS[name];
  const [ours, synapse, floor] = ['Engram', 'Synapse', 'floor'].map((label) => results[label]?.[name]);
  const times = synapse && (rate ? ours.value / synapse.value : synapse.value / ours.value);
  const share = floor && ours.value / floor.value;
  const counts = !rate || ours.levelMs <= SUSTAINED_WITHIN_MS;
  const against = (shown, value, wanted, shownWanted) =>
    `${shown} (${shownWanted}${counts && value >= wanted ? '' : ', **missed**'})`;
  const cells = [
    title,
    ...Object.values(results).map(({ [name]: result }) =>
      result ? `${figure(result.value)} (${figure(result.p99Ms)})` : '',
    ),
    times ? against(figure(times), times, target, target) : '',
    share ? against(`${Math.round(share * 100)}%`, share, floorTarget, `${floorTarget * 100}%`) : '',
  ];
  return { title, times, target, cells, levelMs: ours.levelMs };
}

try {
  const memory = await measure('Engram', await startEngram());
  await measure(
    'floor',
    await startFloor(),
    names.filter((name) => WORKLOADS[name].floor),
  );
  if (!options['no-synapse']) await measure('Synapse', await startSynapseOnPostgres(await synapsePython()));
  for (const [label, port] of options.peer.map((peer) => peer.split('='))) await measure(label, { port: Number(port) });

  const rows = names.map(comparison);
  console.log(
    `${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}. In brackets: the 99th percentile in ms, or the target.\n`,
  );
  printTable(
    ['workload', ...Object.keys(results), 'times Synapse', 'share of the floor'],
    rows.map(({ cells }) => cells),
  );
  console.log(
    `\n${memory} All views were level ${figure(Math.max(...rows.map(({ levelMs }) => levelMs)))} ms after a load's end at most.`,
  );
  if (options.chart && results.Synapse) writeFileSync(options.chart, chart(rows));
} finally {
  await cleanUp();
}
