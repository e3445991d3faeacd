import { createHmac } from 'node:crypto';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { sendToDevice } from '../encryption/keys.js';
import { useAccounts, useKeys, useMedia, useModeration, useRooms } from '../format/features.js';
import { answerTo } from '../format/fixture.js';
import { questionsAbout } from '../format/questions.js';
import { Client, PASSWORD } from '../support/client.js';
import { engram, serve, serveWith, writeConfig } from '../support/process.js';
import { binaryIn, builtRelease } from '../support/releases.js';
import { freePort } from '../support/scratch.js';

const SECRET = 'shared between the test and the server';
const CONFIG = { registration_shared_secret: SECRET, erasure: { delay: 'never' } };

async function registerAdmin(url) {
  const client = new Client(url);
  const { nonce } = await client.get('/_synapse/admin/v1/register');
  const mac = createHmac('sha1', SECRET).update([nonce, 'admin', PASSWORD, 'admin'].join('\0')).digest('hex');
  const account = { nonce, mac, username: 'admin', password: PASSWORD, admin: true };
  return client.adopt(await client.post('/_synapse/admin/v1/register', account));
}

/** A process of the first release, with as much of a `TestServer` as the stories use. */
async function startFirstRelease({ file, url }) {
  const register = (name?, extra?) => Client.register(url, name, extra);
  const server = { url, name: 'localhost', register, anonymous: () => new Client(url) };
  server.config = JSON.parse(readFileSync(file, 'utf8'));
  server.run = await serveWith(binary, file);
  server.restart = async () => {
    await server.run.stop();
    writeFileSync(file, JSON.stringify(server.config));
    server.run = await serveWith(binary, file);
  };
  return server;
}

async function liveIn(server) {
  const { url, register } = server;
  const admin = await registerAdmin(url);
  const [alice, bob, carol] = [await register('alice'), await register('bob'), await register('carol')];
  const cast = { server, admin, alice, bob, carol };
  const { filterId, phone } = await useAccounts(cast, `http://127.0.0.1:${await freePort()}`);
  const { rooms, root } = await useRooms(cast);
  // Long enough to fill chunks, and the search index's first block.
  rooms.long = await alice.createRoom({ name: 'Длинная 長い' });
  for (let count = 0; count < 600; count++)
    await alice.send(rooms.long, `${count % 97 ? 'маяк' : 'lighthouse'} ${count}`);
  await useKeys(cast, rooms.main);
  const media = await useMedia(cast);
  rooms.closed = await useModeration(cast, rooms.main, root);
  const since = (await bob.sync()).next_batch;
  await alice.send(rooms.main, 'sent after the token');
  await sendToDevice(alice, bob, { text: 'waiting' });
  return questionsAbout({ ...cast, phone, rooms, root, since, filterId, media });
}

let binary;
beforeAll(async () => {
  binary = binaryIn(await builtRelease());
}, 600_000);

test.each(['SIGTERM', 'SIGKILL'])(
  "the first release's data_dir opens with the same answers, after %s",
  async (signal) => {
    const [written, copy] = [await writeConfig(CONFIG), await writeConfig(CONFIG)];
    const writing = await startFirstRelease(written);
    const questions = await liveIn(writing);
    await writing.run.stop(signal);
    cpSync(written.dataDir, copy.dataDir, { recursive: true, filter: (path) => !/\.(yaml|sock)$/.test(path) });

    const [old, today] = [await serveWith(binary, copy.file), await serve(written.file)];
    const statuses = [];
    for (const question of questions) {
      const before = await answerTo(copy, question);
      statuses.push(before.status);
      // An answer may gain members.
      expect.soft(await answerTo(written, question), `${question.method} ${question.path}`).toMatchObject(before);
    }
    expect(statuses.filter((status) => status === 200).length).toBeGreaterThan(40);
    await Promise.all([old.stop(), today.stop()]);
    expect(await engram('log', 'verify', '--deep', '--config', written.file)).toMatchObject({ code: 0, stderr: '' });
  },
);
