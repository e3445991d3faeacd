const crash = (host, { random }) => host.crash({ cutsPower: random.chance(0.6) });

/** Arranges for a crash at a moment that the server itself chooses. Resolves soon after it, or gives up. */
async function crashAt(host, world, arm) {
  const { process } = host;
  const { scheduler, random } = world;
  const strike = () => world.isFaulty && host.process === process && crash(host, world);
  arm(() => scheduler.after(random.pick([0, 0.05]), strike, world.process));
  for (let waits = 0; process.alive && waits < 10; waits++) await scheduler.sleep(50);
}

const FAULTS = [
  function tearWrite(host) {
    host.disk.nextFault = 'torn write';
  },
  function failFlush(host) {
    host.disk.nextFault = 'failed flush';
  },
  async function fillDisk(host, world) {
    world.note('full disk', host.name);
    host.disk.isFull = true;
    await world.scheduler.sleep(100 + world.random.below(1500));
    host.disk.isFull = false;
  },
  async function isolate(host, world) {
    world.note('partition', host.name);
    world.network.isolated.add(host);
    await world.scheduler.sleep(100 + world.random.below(2000));
    world.network.isolated.delete(host);
  },
  crash,
  (host, world) =>
    crashAt(host, world, (strike) => {
      host.disk.duringFlush = strike;
    }),
  // Between an append and its projection.
  (host, world) => crashAt(host, world, (strike) => host.node?.views.onRecords(strike)),
];

/** Injects faults, which overlap, for as long as the world is faulty. Resolves when the last has ended. */
export async function injectFaults(world) {
  const { scheduler, random, hosts } = world;
  const injected = [];
  const inject = async (host, fault) => {
    await fault(host, world);
    await scheduler.sleep(random.below(400));
    await host.start();
  };
  while (world.isFaulty) {
    injected.push(inject(random.pick(hosts), random.pick(FAULTS)));
    await scheduler.sleep(random.below(1000));
  }
  await Promise.all(injected);
  for (const { disk } of hosts) Object.assign(disk, { nextFault: undefined, duringFlush: undefined });
}
