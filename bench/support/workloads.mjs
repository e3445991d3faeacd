import { setTimeout as sleep } from 'node:timers/promises';
import { latency, perSecond, repeat, timeMs } from './measure.mjs';
import { User } from './user.mjs';

export async function crowdedRoom(port, size) {
  const members = await repeat(size, () => User.register(port));
  const room = await members[0].createRoom();
  for (const member of members.slice(1)) await member.join(room);
  return { members, room };
}

/** From the start of a send until every other member's waiting /sync has returned it. */
async function delivery(port, listeners, rounds, settleMs) {
  const { members, room } = await crowdedRoom(port, listeners + 1);
  const [speaker, ...audience] = members;
  for (const listener of audience) await listener.catchUp();
  const times = await repeat(rounds, async (round) => {
    const text = `round ${round}.`;
    const arrivals = Promise.all(audience.map((listener) => listener.syncUntil(text)));
    await sleep(settleMs);
    const start = performance.now();
    const [end] = await Promise.all([arrivals.then(() => performance.now()), speaker.send(room, text)]);
    return end - start;
  });
  return latency(times);
}

async function initialSync(port) {
  const user = await User.register(port);
  await repeat(200, async () => {
    const room = await user.createRoom();
    await repeat(10, () => user.send(room));
  });
  const filter = encodeURIComponent('{"room":{"timeline":{"limit":10}}}');
  const times = await repeat(7, async () => {
    await user.switchToNewDevice(); // servers cache a device's last answer
    let body;
    const ms = await timeMs(async () => {
      body = await user.call('GET', `/sync?filter=${filter}`);
    });
    const rooms = Object.values(JSON.parse(body).rooms.join).filter((room) => room.timeline.events.length === 10);
    if (rooms.length !== 200) throw new Error(`the sync had ${rooms.length} whole rooms of 200`);
    return ms;
  });
  return latency(times);
}

/** The times of pages of 100 events, going back from a token or from the room's end. */
export function pageTimes(user, room, pages, token) {
  let from = token ? `&from=${encodeURIComponent(token)}` : '';
  return repeat(pages, async () => {
    let body;
    const ms = await timeMs(async () => {
      body = await user.call('GET', `/rooms/${encodeURIComponent(room)}/messages?dir=b&limit=100${from}`);
    });
    const page = JSON.parse(body);
    if (page.chunk.length !== 100) throw new Error(`a page had ${page.chunk.length} events of 100`);
    from = `&from=${encodeURIComponent(page.end)}`;
    return ms;
  });
}

async function sendsInOneRoom(port, clients) {
  const { members, room } = await crowdedRoom(port, clients);
  return perSecond(members.map((member) => () => member.send(room)));
}

/** `times` is the target against Synapse, and `floor` the target share of the floor. A rate is better when higher. */
export const WORKLOADS = {
  sends_1_client: {
    title: 'sends a second, 1 client',
    rate: true,
    times: 35,
    floor: 0.5,
    run: (port) => sendsInOneRoom(port, 1),
  },
  sends_64_clients_64_rooms: {
    title: 'sends a second, 64 clients, 64 rooms',
    rate: true,
    times: 80,
    floor: 0.35,
    async run(port) {
      const rooms = await repeat(64, () => crowdedRoom(port, 1));
      return perSecond(
        rooms.map(
          ({ members, room }) =>
            () =>
              members[0].send(room),
        ),
      );
    },
  },
  sends_64_clients_1_room: {
    title: 'sends a second, 64 clients, 1 room',
    rate: true,
    times: 80,
    floor: 0.35,
    run: (port) => sendsInOneRoom(port, 64),
  },
  rooms_created: {
    title: 'rooms created a second',
    rate: true,
    times: 85,
    async run(port) {
      const user = await User.register(port);
      return perSecond([() => user.createRoom()]);
    },
  },
  delivery_to_1: { title: 'send to delivery, 1 listener, ms', times: 15, run: (port) => delivery(port, 1, 200, 20) },
  delivery_to_200: {
    title: 'send to delivery, 200 listeners, ms',
    times: 30,
    run: (port) => delivery(port, 200, 15, 1000),
  },
  initial_sync: { title: 'initial sync of 200 rooms, ms', times: 70, run: initialSync },
  page_of_100: {
    title: 'a page of 100 events, ms',
    times: 14,
    async run(port) {
      const { members, room } = await crowdedRoom(port, 1);
      await repeat(2000, () => members[0].send(room));
      return latency(await pageTimes(members[0], room, 20));
    },
  },
};
