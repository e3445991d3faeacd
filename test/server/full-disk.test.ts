import { join } from 'node:path';
import { expect, test } from 'vitest';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { realDisk } from '../../src/log/embedded/segment-appender.js';
import { enc } from '../support/client.js';
import { scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

test('on a full disk a write is refused with the reason, reads go on, and room is all that recovery needs', async () => {
  let isFull = false;
  const write = (fd, bytes, offset) => {
    if (!isFull) return realDisk.write(fd, bytes, offset);
    realDisk.write(fd, bytes.subarray(0, 10), offset);
    throw Object.assign(new Error('No space left on device'), { code: 'ENOSPC' });
  };
  const data_dir = scratchFolder();
  const log = new EmbeddedLog(join(data_dir, 'log'), { disk: { ...realDisk, write } });
  const server = await TestServer.start({ data_dir, log_level: 'silent' }, { log });
  const alice = await server.register();
  const room = await alice.createRoom();
  const send = (txnId) => alice.request('PUT', `/rooms/${enc(room)}/send/org.example/${txnId}`, { txnId });
  const sent = async () =>
    (await alice.sync()).rooms.join[room].timeline.events.flatMap(({ content }) => content.txnId ?? []);
  await send('before');

  isFull = true;
  // The first meets the full disk itself, and the second a writer that cannot start again.
  for (const txnId of ['refused', 'retried'])
    expect(await send(txnId)).toMatchObject({ status: 507, body: { error: expect.stringContaining('disk is full') } });
  expect(await sent()).toEqual(['before']);

  isFull = false;
  expect((await send('retried')).status).toBe(200);
  expect(await sent()).toEqual(['before', 'retried']);
  await server.expectReplayToMatch();
});
