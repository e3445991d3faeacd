import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { builtRelease, PROJECT, runIn } from '../support/releases.js';
import { scratchFolder } from '../support/scratch.js';

const SCRIPT = fileURLToPath(new URL('./surface.mjs', import.meta.url));
const surfaceOf = async (folder) => JSON.parse(await runIn(folder, process.execPath, SCRIPT, folder, scratchFolder()));

let first;
let today;
beforeAll(async () => {
  [first, today] = await Promise.all([builtRelease().then(surfaceOf), surfaceOf(PROJECT)]);
}, 600_000);

test.each([
  ['routes', 'PUT /_matrix/client/v3/rooms/:/send/:/:'],
  ['modules', 'client/send'],
  ['configuration keys', 'listeners.tls.cert'],
  ['flags', 'engram log verify --deep'],
  ['console commands', 'destination list'],
  ['exports', './log declares LogRecord'],
  ['members', 'room.atPosition'],
  ['metrics', '# TYPE engram_log_position gauge'],
  ['views', 'room_head'],
])("the first release's %s are all still there", (kind, example) => {
  expect(first[kind]).toContain(example);
  expect(first[kind].filter((line) => !today[kind].includes(line))).toEqual([]);
});
