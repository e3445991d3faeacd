import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Client, enc } from '../support/client.js';
import { engram, serve, writeConfig } from '../support/process.js';
import { readLog, readRoom } from './independent-reader.js';

test('a reader written from the page and proto/ verifies a log, and finds what the server shows', async () => {
  const { file, dataDir, url } = await writeConfig();
  const node = await serve(file);
  const alice = await Client.register(url);
  const room = await alice.createRoom({ topic: 'old' });
  await alice.setState(room, 'm.room.topic', { topic: 'new' });
  const [kept, erased] = [await alice.send(room, 'kept ✓'), await alice.send(room, 'erased')];
  await alice.redact(room, erased);
  expect((await engram('log', 'erase', '--now', '--config', file)).stdout).toMatch(/from the log: [1-9]/);
  const redacted = await alice.send(room, 'redacted, and not erased yet');
  await alice.redact(room, redacted);
  const state = await alice.get(`/rooms/${enc(room)}/state`);
  const [{ key }] = Object.values((await alice.get('/_matrix/key/v2/server')).verify_keys);
  await node.stop();

  const records = readLog(join(dataDir, 'log'), key);
  expect([records[0].type, records.at(-1).type]).toEqual(['LogCreated', 'CheckpointSigned']);
  const { events, stateIds } = readRoom(records, room);
  expect([kept, erased, redacted].map((id) => events.get(id).content.body)).toEqual(['kept ✓', undefined, undefined]);
  expect(stateIds.sort()).toEqual(state.map(({ event_id }) => event_id).sort());
  expect(() => readLog(join(dataDir, 'log'), 'A'.repeat(43))).toThrow('a wrong checkpoint');
});
