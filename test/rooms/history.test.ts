import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Command } from '../../src/ingest/command.js';
import { approve, draftEvent } from '../../src/ingest/events/commit.js';
import { resolveWithHeads } from '../../src/ingest/events/resolve.js';
import { Verdict } from '../../src/log/generated/types.js';
import { EventFilter } from '../../src/matrix/filter.js';
import { RoomStream } from '../../src/projections/read/stream.js';
import { parseToken, streamToken } from '../../src/projections/read/tokens.js';
import { Viewer } from '../../src/projections/read/viewer.js';
import { readPage } from '../../src/services/rooms/messages.js';
import { TestServer } from '../support/server.js';

/** Appends messages that each follow the event so many back, as late events of other servers do. */
const growForks = new Command('test.fork', async (decision, { roomId, sender, first, steps }) => {
  const room = await decision.room(roomId);
  const made = [await room.rooms.event(first)];
  for (const [index, back] of steps.entries()) {
    const parent = made[Math.max(0, made.length - 1 - back)];
    const template = await draftEvent(room, { type: 'x', sender, content: { index } });
    Object.assign(template.pdu, { prev_events: [parent.eventId], depth: parent.pdu.depth + 1 });
    const { event, ruling } = await approve(room, template);
    const { stateBefore } = template;
    made.push(
      await room.record(event, {
        verdict: Verdict.ACCEPTED,
        ruling,
        stateBefore,
        resolvePresent: resolveWithHeads(room),
      }),
    );
  }
});

it('pages through a forked history between any two sync tokens, repeating and omitting nothing', async () => {
  const server = await TestServer.start();
  const { node } = server;
  const alice = await server.register();
  const steps = fc.array(fc.oneof({ weight: 12, arbitrary: fc.constant(0) }, { weight: 1, arbitrary: fc.nat(20) }), {
    maxLength: 70,
    size: 'max',
  });
  const queries = fc.array(fc.tuple(fc.nat(), fc.nat(), fc.integer({ min: 1, max: 20 })), {
    minLength: 5,
    maxLength: 5,
  });

  const property = fc.asyncProperty(steps, queries, async (steps, queries) => {
    const roomId = await alice.createRoom();
    await node.submit(growForks, { roomId, sender: alice.userId, first: await alice.send(roomId, 'first'), steps });
    const all = await node.rooms.eventsAt(await (await RoomStream.open(node.views, roomId)).slice(0, 1000));
    async function walk(dir, start, stop, limit) {
      const found = [];
      for (let from = start; from; ) {
        const request = { dir, from: parseToken(from), to: parseToken(stop), limit, filter: new EventFilter() };
        const { events, end } = await readPage(node, new Viewer(node.rooms, alice.userId), roomId, request);
        found.push(...events.map(({ position }) => position));
        from = end;
      }
      return found;
    }
    for (const [a, b, limit] of queries) {
      const [low, high] = [a, b].map((pick) => all[0].position - 1 + (pick % (all.length + 1))).sort((x, y) => x - y);
      const expected = all
        .filter(({ position }) => position > low && position <= high)
        .sort((x, y) => x.pdu.depth - y.pdu.depth || x.position - y.position)
        .map(({ position }) => position);
      expect(await walk('f', streamToken(low), streamToken(high), limit)).toEqual(expected);
      expect(await walk('b', streamToken(high), streamToken(low), limit)).toEqual(expected.toReversed());
    }
  });
  await fc.assert(property, { numRuns: 6, seed: 18 });
});
