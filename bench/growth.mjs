// How Engram's costs grow with its size, against the built binary, on loopback. Linux only.
// npm run bench:growth -- [--scale FRACTION] [--members N] [--servers N] [--synapse-minutes N] [SCENARIO]...
import { availableParallelism, cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { cleanUp } from '../test/support/scratch.js';
import { account } from './growth/account.mjs';
import { destinations } from './growth/destinations.mjs';
import { history } from './growth/history.mjs';
import { inbound } from './growth/inbound.mjs';
import { join } from './growth/join.mjs';
import { kafka } from './growth/kafka.mjs';
import { ENGRAM_MINUTES, network } from './growth/network.mjs';
import { room } from './growth/room.mjs';
import { waiting } from './growth/waiting.mjs';
import { timeMs } from './support/measure.mjs';

const SCENARIOS = { room, account, waiting, destinations, join, network, inbound, kafka, history };
const LIMIT_MINUTES = { history: 30, other: 5 };

function readArguments() {
  try {
    const options = {
      scale: { type: 'string', default: '1' },
      members: { type: 'string' },
      servers: { type: 'string' },
      'synapse-minutes': { type: 'string', default: '15' },
    };
    const { values, positionals } = parseArgs({ allowPositionals: true, options });
    const [scale, members, servers, synapseMinutes] = Object.keys(options).map(
      (name) => values[name] && Number(values[name]),
    );
    const areSizes = [members, servers].every((size) => size === undefined || (Number.isInteger(size) && size > 0));
    if (
      scale >= 0.01 &&
      scale <= 1 &&
      areSizes &&
      synapseMinutes >= 0 &&
      positionals.every((name) => Object.hasOwn(SCENARIOS, name))
    ) {
      const names = positionals.length > 0 ? positionals : Object.keys(SCENARIOS);
      return { scale, names, options: { members, servers, synapseMinutes } };
    }
  } catch (error) {
    console.error(error.message);
  }
  console.error(`Usage: npm run bench:growth -- [--scale 0.01 to 1] [${Object.keys(SCENARIOS).join('|')}]...`);
  console.error('For network: [--members N] [--servers N] [--synapse-minutes N, or 0 to leave Synapse out]');
  return process.exit(2);
}

async function run(name, scale, options) {
  const contestMinutes = name === 'network' ? ENGRAM_MINUTES + options.synapseMinutes : 0;
  const minutes = (LIMIT_MINUTES[name] ?? LIMIT_MINUTES.other) + contestMinutes;
  const overdue = sleep(minutes * 60_000, undefined, { ref: false }).then(() => {
    throw new Error(`it took more than ${minutes} minutes`);
  });
  try {
    await Promise.race([SCENARIOS[name]((size) => Math.ceil(size * scale), options), overdue]);
  } catch (error) {
    console.log(`\nThe scenario "${name}" **failed**: ${error.message}`);
    process.exitCode = 1;
  } finally {
    await cleanUp();
  }
}

const { scale, names, options } = readArguments();
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => cleanUp().finally(() => process.exit(1)));
console.log(
  `${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}, scale ${scale}.`,
  'Times are medians. In brackets: the 99th percentile in ms.',
);
for (const name of names)
  console.error(`\n${name} took ${Math.round((await timeMs(() => run(name, scale, options))) / 1000)} s`);
process.exit();
