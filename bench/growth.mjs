// How Engram's costs grow with its size, against the built binary, on loopback. Linux only.
// npm run bench:growth -- [--scale FRACTION] [SCENARIO]...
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
import { room } from './growth/room.mjs';
import { waiting } from './growth/waiting.mjs';
import { timeMs } from './support/measure.mjs';

const SCENARIOS = { room, account, waiting, destinations, join, inbound, kafka, history };
const LIMIT_MINUTES = { history: 30, other: 5 };

function readArguments() {
  try {
    const options = { scale: { type: 'string', default: '1' } };
    const { values, positionals } = parseArgs({ allowPositionals: true, options });
    const scale = Number(values.scale);
    if (scale >= 0.01 && scale <= 1 && positionals.every((name) => Object.hasOwn(SCENARIOS, name))) {
      return { scale, names: positionals.length > 0 ? positionals : Object.keys(SCENARIOS) };
    }
  } catch (error) {
    console.error(error.message);
  }
  console.error(`Usage: npm run bench:growth -- [--scale 0.01 to 1] [${Object.keys(SCENARIOS).join('|')}]...`);
  return process.exit(2);
}

async function run(name, scale) {
  const minutes = LIMIT_MINUTES[name] ?? LIMIT_MINUTES.other;
  const overdue = sleep(minutes * 60_000, undefined, { ref: false }).then(() => {
    throw new Error(`it took more than ${minutes} minutes`);
  });
  try {
    await Promise.race([SCENARIOS[name]((size) => Math.ceil(size * scale)), overdue]);
  } catch (error) {
    console.log(`\nThe scenario "${name}" **failed**: ${error.message}`);
    process.exitCode = 1;
  } finally {
    await cleanUp();
  }
}

const { scale, names } = readArguments();
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => cleanUp().finally(() => process.exit(1)));
console.log(
  `${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}, scale ${scale}.`,
  'Times are medians. In brackets: the 99th percentile in ms.',
);
for (const name of names)
  console.error(`\n${name} took ${Math.round((await timeMs(() => run(name, scale))) / 1000)} s`);
process.exit();
