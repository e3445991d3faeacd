import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROJECT, runIn } from '../support/releases.js';
import { scratchFolder } from '../support/scratch.js';

const FILES = {
  'proto/records/later.proto': 'syntax = "proto3";\npackage engram;\nmessage WeatherNoted { string sky = 1; }\n',
  'src/ingest/deciders/later.ts': `
    import { type NewRecord } from '../../log/record.js';
    import { defineCommand } from '../command.js';
    export const appendAsGiven = defineCommand('later', async (decision, record: NewRecord) => decision.append(record));`,
  'src/api/client/later.ts': `
    import { appendAsGiven } from '../../ingest/deciders/later.js';
    import { defineModule } from '../modules/module.js';
    export default defineModule(({ server, route }) => route({
      method: 'POST', path: '/_later', auth: 'none',
      handle: async ({ body }) => ({ index: await server.submit(appendAsGiven, body as never) }),
    }));`,
};

export const NEW_TYPE = { type: 'WeatherNoted', body: { sky: 'ясно' } };
export const NEW_FIELD = { type: 'FollowerAdvanced', body: { name: 'test', through: 1, mood: 'calm' } };
export const NEW_FIELD_UNSET = { type: 'FollowerAdvanced', body: { name: 'test', through: 1, mood: '' } };

/** Builds today's source with one more record type and one more field. `POST /_later` appends the record it is given. */
export async function laterRelease() {
  const folder = scratchFolder();
  for (const path of ['src', 'web', 'proto', 'scripts', 'package.json', 'tsconfig.json'])
    cpSync(join(PROJECT, path), join(folder, path), { recursive: true });
  symlinkSync(join(PROJECT, 'node_modules'), join(folder, 'node_modules'));
  for (const [path, text] of Object.entries(FILES)) writeFileSync(join(folder, path), text);
  const followers = join(folder, 'proto/records/followers.proto');
  const text = readFileSync(followers, 'utf8');
  writeFileSync(followers, text.replace('message FollowerAdvanced {', '$& string mood = 1000;'));
  await runIn(folder, process.execPath, 'scripts/build.mjs');
  return folder;
}
