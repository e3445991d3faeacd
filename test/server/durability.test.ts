import { expect, test } from 'vitest';
import { Client, enc } from '../support/client.js';
import { engram, serve, writeConfig } from '../support/process.js';
import { seededRandom } from '../support/random.js';
import { eventually } from '../support/scratch.js';

async function messagesIn(client, roomId) {
  const events = [];
  for (let from = ''; from !== undefined; ) {
    const page = await client.get(`/rooms/${enc(roomId)}/messages?dir=f&limit=500${from && `&from=${from}`}`);
    events.push(...page.chunk.filter(({ type }) => type === 'm.room.message'));
    from = page.end;
  }
  return events;
}

test('kill -9 during concurrent sends loses nothing that was acknowledged, and a retry makes no second event', async () => {
  const { file, url } = await writeConfig();
  let server = await serve(file);
  const alice = await Client.register(url);
  const rooms = [await alice.createRoom(), await alice.createRoom()];
  const random = seededRandom(1);
  const acknowledged = new Map();
  const send = (txnId) => alice.send(rooms[txnId % 2], `${txnId}`, undefined, `t${txnId}`);
  let begun = 0;

  for (let round = 0; round < 5; round++) {
    const [firstOfRound, killAt] = [begun, acknowledged.size + 20 + random.below(100)];
    const sender = async () => {
      for (;;) {
        const txnId = begun++;
        acknowledged.set(txnId, await send(txnId));
        if (acknowledged.size >= killAt) server.child.kill('SIGKILL');
      }
    };
    const endings = await Promise.allSettled(Array.from({ length: 16 }, sender));
    expect(endings.filter(({ reason }) => !(reason instanceof TypeError))).toEqual([]);
    await server.exited;
    server = await serve(file);
    await eventually(() => alice.get('/account/whoami'));

    const stored = new Set(
      (await Promise.all(rooms.map((roomId) => messagesIn(alice, roomId)))).flat().map(({ event_id }) => event_id),
    );
    expect([...acknowledged.values()].filter((eventId) => !stored.has(eventId))).toEqual([]);
    for (let txnId = firstOfRound; txnId < begun; txnId++) {
      const eventId = await send(txnId);
      expect(eventId).toBe(acknowledged.get(txnId) ?? eventId);
      acknowledged.set(txnId, eventId);
    }
  }

  const events = (await Promise.all(rooms.map((roomId) => messagesIn(alice, roomId)))).flat();
  expect(events.map(({ content, event_id }) => [Number(content.body), event_id]).sort()).toEqual(
    [...acknowledged].sort(),
  );
  expect(await server.stop()).toBe(0);
  expect((await engram('log', 'verify', '--config', file)).code).toBe(0);
});

test('SIGTERM answers a waiting sync, signs a checkpoint and exits', async () => {
  const { file, url } = await writeConfig();
  const server = await serve(file);
  const alice = await Client.register(url);
  const { next_batch } = await alice.sync({ set_presence: 'offline' });
  const waiting = alice.sync({ since: next_batch, timeout: 600_000, set_presence: 'offline' });
  await eventually(async () =>
    /client\/sync\s+loaded(\s+\d+){3}\s+1\b/.test(
      (await engram('console', '--config', file, 'mod', 'list', 'client/sync')).stdout,
    ),
  );
  expect(await server.stop()).toBe(0);
  expect(await waiting).toHaveProperty('next_batch');
  const lines = (await engram('log', 'read', '--json', '--config', file)).stdout.trim().split('\n');
  expect(JSON.parse(lines.at(-1)).type).toBe('CheckpointSigned');
});
