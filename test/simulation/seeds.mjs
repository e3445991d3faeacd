// The process in which seeds run. It reports each outcome to its parent.
import nacl from 'tweetnacl';
import { verifySignature } from '../../dist/matrix/signing.js';
import { firstAdministrator } from '../../dist/node/workers/accounts.js';
import { controlSocket } from '../../dist/node/workers/control.js';
import { mediaSpool } from '../../dist/node/workers/media.js';
import { SignatureChecker } from '../../dist/services/federation/receive/signature-checker.js';
import { codeFilesIn } from '../../dist/support/discover.js';
import { turnBudget } from '../../dist/support/turn-budget.js';
import { replaceFileCalls } from './files.mjs';
import { replaceTimeAndChance } from './scheduler.mjs';
import { replaceRocks } from './tables.mjs';
import { World } from './world.mjs';

const LOADED_ON_DEMAND = /^(api\/(client|federation|key|inbound)|node\/workers|projections\/views)\/|^audit\/erase$/;

// The first import of a file waits for the real disk, which no seed could schedule.
for (const [name, file] of codeFilesIn(new URL('../../dist/', import.meta.url)))
  if (LOADED_ON_DEMAND.test(name)) await import(file.href);
// These deal with the operator's terminal, a real socket and uploads.
for (const worker of [firstAdministrator, controlSocket, mediaSpool]) worker.run = async () => {};
// The verifier's second opinion on signatures is a hundred times slower than its first, and has tests of its own.
const base64 = (bytes) => Buffer.from(bytes).toString('base64');
nacl.sign.detached.verify = (text, signature, key) => verifySignature(String(text), base64(signature), base64(key));
// No seed could schedule its thread.
SignatureChecker.prototype.verify = async (checks) => checks.map((check) => verifySignature(...check));
replaceTimeAndChance();
replaceFileCalls();
replaceRocks();

const { first, count, ...options } = JSON.parse(process.argv[2]);
let world;
// Time stands still while code runs here, so chance says when long work has used up its turn.
turnBudget.spent = () => (world.random.chance(0.2) ? world.scheduler.sleep(0) : undefined);
process.on('unhandledRejection', (error) => world.fail(`Unhandled: ${error?.stack}`));
for (let seed = first; seed < first + count; seed++) {
  world = new World(seed, options);
  const outcome = { seed, ...(await world.run()) };
  if (process.send) await new Promise((resolve) => process.send(outcome, resolve));
}
