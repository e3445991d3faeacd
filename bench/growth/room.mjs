// Two rooms of local members on one server, one ten times the other.
import { repeat, timeMs } from '../support/measure.mjs';
import { startEngram } from '../support/servers.mjs';
import { bytesIn, inLanes, newUser, setTopic } from './support/population.mjs';
import { column, flat, growthTable, row, target } from './support/report.mjs';
import { inTurns } from './support/sampling.mjs';

const STATE_CHANGES = 200;

/** A server that has just started writes too little to compact, so its folders grow by all that it writes. */
async function bytesPerChange(server, change) {
  const sizes = () => ['log', 'views'].map((folder) => bytesIn(server.dataDir, folder));
  await server.stop();
  await server.start();
  await server.levelMs();
  const before = sizes();
  await repeat(STATE_CHANGES, change);
  await server.levelMs();
  await server.stop();
  const [log, views] = sizes().map((bytes, index) => (bytes - before[index]) / STATE_CHANGES);
  await server.start();
  return { log, views, both: log + views };
}

export async function room(scaled) {
  const sizes = [1000, 10_000].map(scaled);
  const server = await startEngram();
  const owner = await newUser(server.port);
  const rooms = await repeat(2, () => owner.createRoom());
  await inLanes(32, sizes[1] - 1, async (index) => {
    const member = await newUser(server.port);
    if (index < sizes[0] - 1) await member.join(rooms[0]);
    await member.join(rooms[1]);
    member.connection.close();
  });
  await server.levelMs();

  const sends = await inTurns(rooms, 1000, (room) => timeMs(() => owner.send(room)));
  const joins = await inTurns(rooms, 150, async (room) => {
    const newcomer = await newUser(server.port);
    return timeMs(() => newcomer.join(room)).finally(() => newcomer.connection.close());
  });
  const bytes = await repeat(2, (index) => bytesPerChange(server, (n) => setTopic(owner, rooms[index], `Topic ${n}`)));
  const logarithms = Math.log(sizes[1]) / Math.log(sizes[0]);
  const logarithmic = (ratio) => target(`ratio of the logarithms, ${logarithms.toFixed(2)}`, ratio <= logarithms);
  growthTable('members of a room', sizes, [
    row('send, ms', sends, flat),
    row('join, ms', joins, flat),
    row('bytes written for a state change', column(bytes, 'both'), logarithmic),
    row('of those, to the log', column(bytes, 'log')),
    row('of those, to the views', column(bytes, 'views')),
  ]);
}
