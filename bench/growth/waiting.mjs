// Clients that are online in rooms of ten and poll /sync as real ones do, while someone else sends in another room.
import { eventually } from '../../test/support/scratch.js';
import { latency, repeat } from '../support/measure.mjs';
import { startEngram } from '../support/servers.mjs';
import { sendTimesFor } from './support/bystander.mjs';
import { inLanes, newUser } from './support/population.mjs';
import { column, flat, growthTable, row } from './support/report.mjs';

const ROOM_SIZE = 10;
const LAST_CALL = 'Is everybody there?';

/** Polls until the last call comes, or the connection fails. */
async function poll(user, since, tally) {
  for (let body = ''; !body.includes(LAST_CALL); since = JSON.parse(body).next_batch) {
    body = await user.call('GET', `/sync?timeout=30000&since=${since}`);
  }
  tally.woken++;
}

async function addRoom(port, tally) {
  const members = await repeat(ROOM_SIZE, () => newUser(port));
  const room = await members[0].createRoom();
  await Promise.all(members.slice(1).map((member) => member.join(room)));
  const syncs = await Promise.all(members.map((member) => member.json('GET', '/sync')));
  for (const [index, member] of members.entries()) {
    poll(member, syncs[index].next_batch, tally).catch((error) => {
      tally.failure ??= error;
    });
  }
  return { room, token: members[0].token };
}

export async function waiting(scaled) {
  const sizes = [100, 1000].map((rooms) => scaled(rooms) * ROOM_SIZE);
  const server = await startEngram();
  const speaker = await newUser(server.port);
  const unrelated = await speaker.createRoom();
  const tally = { woken: 0 };
  const rooms = [];
  const results = await repeat(2, async (index) => {
    const missing = sizes[index] / ROOM_SIZE - rooms.length;
    await inLanes(8, missing, async () => rooms.push(await addRoom(server.port, tally)));
    await server.levelMs();
    await sendTimesFor(2000, server.port, speaker, unrelated, 0);
    const send = latency(await sendTimesFor(3000, server.port, speaker, unrelated, 0));
    return { send, memory: server.memory().nowMb };
  });

  // The figures count only if every client was still listening.
  for (const { room, token } of rooms) await Object.assign(speaker, { token }).send(room, LAST_CALL);
  await eventually(() => tally.failure !== undefined || tally.woken === sizes[1]);
  if (tally.failure) throw tally.failure;
  growthTable('waiting /sync clients', sizes, [
    row('send in an unrelated room, ms', column(results, 'send'), flat),
    row('resident memory, MB', column(results, 'memory')),
  ]);
}
