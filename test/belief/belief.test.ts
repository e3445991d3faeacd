import { beforeAll, expect, test } from 'vitest';
import { startFederatedServer } from '../support/federation.js';
import { ScriptedPeer } from '../support/scripted-peer.js';
import { ClassicBeliever, SlidingBeliever } from './believers.js';
import { readAround } from './reading.js';
import { World } from './world.js';

const FIRST_SEED = Number(process.env.ENGRAM_TEST_SEED ?? 1);
const SEEDS = Number(process.env.ENGRAM_TEST_BELIEFS ?? 4);
const STEPS = 120;

let server;
beforeAll(async () => {
  server = await startFederatedServer();
});

/** `lie` changes the text of each answer before the clients get it. */
async function play(seed, lie?) {
  const users = await Promise.all([0, 1, 2, 3].map(() => server.registerAdmin(`u${crypto.randomUUID().slice(0, 7)}`)));
  for (const user of lie ? users : []) {
    const honest = user.ok.bind(user);
    user.ok = async (...request) => JSON.parse(lie(JSON.stringify(await honest(...request))));
  }
  const peer = await ScriptedPeer.start();
  const world = new World(server, peer, users, seed);
  const { pick, below } = world.random;
  const flag = () => below(2) === 0;
  const believers = users.flatMap((user) => {
    const habits = () => ({ lazy: flag(), limit: pick([1, 2, 5, 20]), rarity: pick([2, 6, 15]) });
    const hidden = below(4) === 0 ? pick(users).userId : undefined;
    return [
      new ClassicBeliever(world, user, { ...habits(), stateAfter: below(3) === 0, threads: flag(), hidden }),
      new SlidingBeliever(world, user, { ...habits(), wanders: flag() }),
    ];
  });
  try {
    await world.begin();
    for (let step = 1; step <= STEPS; step++) {
      await world.step();
      for (const believer of believers.filter(({ habits }) => below(habits.rarity) === 0 || step === STEPS)) {
        world.story.push(
          `  ${believer.user.userId} syncs: ${believer.constructor.name} ${JSON.stringify(believer.habits)}`,
        );
        await believer.follow();
      }
      if (below(5) === 0) await readAround(world);
    }
  } catch (error) {
    if (!lie) console.error(`Seed ${seed}:\n${world.story.join('\n')}`);
    throw error;
  } finally {
    world.close();
    await peer.stop();
  }
}

test.each(Array.from({ length: SEEDS }, (_, index) => FIRST_SEED + index))(
  'clients believe the truth, seed %i',
  (seed) => play(seed),
);

test.each([
  ['state', /"type":"m.room.name"/g, '"type":"m.room.topic"'],
  ['timeline', /"limited":true/g, '"limited":false'],
  ['unread', /"highlight_count":1/g, '"highlight_count":0'],
  ['device lists', /"changed":/g, '"dropped":'],
  ['leak', /mark\d+k/g, 'mark1k mark2k mark3k mark4k mark5k mark6k mark7k mark8k'],
  ['search', /"room_events":\{"count":1/g, '"room_events":{"count":2'],
])('a lie about %s is caught', async (name, pattern, replacement) => {
  await expect(play(1, (text) => text.replace(pattern, replacement))).rejects.toThrow(name);
});
