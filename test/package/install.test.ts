import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, test } from 'vitest';
import { Client } from '../support/client.js';
import { writeConfig } from '../support/process.js';
import { PROJECT, runIn } from '../support/releases.js';
import { atEnd, eventually, scratchFolder } from '../support/scratch.js';

async function installed(...specifiers) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
  await runIn(folder, 'npm', 'install', '--prefer-offline', '--allow-git=all', ...specifiers);
  return folder;
}

/** Both come from a clone, so that the build in this checkout is left alone. */
const SOURCES = {
  async tarball() {
    const clone = scratchFolder();
    await runIn(clone, 'git', 'clone', '--quiet', PROJECT, '.');
    symlinkSync(join(PROJECT, 'node_modules'), join(clone, 'node_modules'));
    return join(clone, (await runIn(clone, 'npm', 'pack', '--silent')).trim().split('\n').at(-1));
  },
  'git URL': async () => `git+${pathToFileURL(PROJECT)}`,
};

const nodes = {};
beforeAll(async () => {
  const binaries = `node-${process.platform}-${process.arch}`;
  const folder = await installed('--no-bin-links', ...[20, 24].map((major) => `node${major}@npm:${binaries}@${major}`));
  for (const major of [20, 24]) nodes[major] = join(folder, `node_modules/node${major}/bin/node`);
});

describe.each(Object.keys(SOURCES))('installed from a %s', (source) => {
  let folder;
  beforeAll(async () => {
    folder = await installed(await SOURCES[source]());
  });

  test.each([20, 24])('engram serves a conversation on Node %i, and its log verifies', async (major) => {
    expect(await runIn(folder, nodes[major], '--version')).toMatch(`v${major}.`);
    const { file, url } = await writeConfig();
    const binary = join(folder, 'node_modules/.bin/engram');
    const server = spawn(nodes[major], [binary, 'serve', '--config', file], { stdio: 'ignore' });
    atEnd(() => server.kill('SIGKILL'));
    const alice = await eventually(() => Client.register(url));
    const roomId = await alice.createRoom();
    const eventId = await alice.send(roomId, 'Hello');
    expect((await alice.sync()).rooms.join[roomId].timeline.events.at(-1).event_id).toBe(eventId);
    expect((await alice.request('GET', '/_engram/web/main.js')).status).toBe(200);
    server.kill();
    expect(await once(server, 'close')).toEqual([0, null]);
    await runIn(folder, nodes[major], binary, 'log', 'verify', '--config', file);
  });

  test("the README's example runs, and every entry point has its types", async () => {
    const [, example] = /```js\n(.*?)```/s.exec(readFileSync(join(PROJECT, 'README.md'), 'utf8'));
    writeFileSync(join(folder, 'example.js'), example);
    expect(await runIn(folder, nodes[24], 'example.js')).toContain('Hello from the log');
    for (const entry of ['index', 'module-api', 'log-api']) {
      expect(existsSync(join(folder, `node_modules/engram-homeserver/dist/${entry}.d.ts`))).toBe(true);
    }
  });
});
