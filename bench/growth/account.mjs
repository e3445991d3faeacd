// Two accounts on one server, one with ten times the rooms of the other.
import { repeat, timeMs } from '../support/measure.mjs';
import { startEngram } from '../support/servers.mjs';
import { User } from '../support/user.mjs';
import { inLanes, newUser, syncAfterSendMs } from './support/population.mjs';
import { flat, growthTable, row } from './support/report.mjs';
import { inTurns } from './support/sampling.mjs';

const SLIDING_SYNC = '/_matrix/client/unstable/org.matrix.simplified_msc3575/sync';
const WINDOW = 20;
const REQUIRED_STATE = [
  ...['name', 'avatar', 'topic', 'encryption', 'canonical_alias', 'power_levels'].map((type) => [`m.room.${type}`, '']),
  ['m.room.member', '$LAZY'],
  ['m.room.member', '$ME'],
];
const REQUEST = {
  lists: { all: { ranges: [[0, WINDOW - 1]], timeline_limit: 1, required_state: REQUIRED_STATE } },
  extensions: Object.fromEntries(['account_data', 'receipts', 'typing'].map((name) => [name, { enabled: true }])),
};

async function newAccount(port, size) {
  const user = await newUser(port);
  const lanes = Array.from({ length: 16 }, () => new User(port, user.token));
  const rooms = [];
  await inLanes(lanes.length, size, async (index, lane) => {
    rooms[index] = await lanes[lane].createRoom();
    await lanes[lane].send(rooms[index]);
  });
  return { user, rooms };
}

/** Without `pos`, a new connection. */
async function slideMs(account, expectedRooms, pos) {
  let body;
  const ms = await timeMs(async () => {
    body = await account.user.call('POST', pos ? `${SLIDING_SYNC}?pos=${pos}` : SLIDING_SYNC, REQUEST);
  });
  const answer = JSON.parse(body);
  if (answer.lists.all.count !== account.rooms.length || Object.keys(answer.rooms).length !== expectedRooms) {
    throw new Error('sliding sync gave the wrong rooms');
  }
  account.pos = answer.pos;
  return ms;
}

const firstWindowMs = (account) => slideMs(account, Math.min(WINDOW, account.rooms.length));

export async function account(scaled) {
  const sizes = [200, 2000].map(scaled);
  const server = await startEngram();
  const accounts = await repeat(2, (index) => newAccount(server.port, sizes[index]));
  const stranger = await newAccount(server.port, WINDOW);
  await server.levelMs();
  for (const { user } of accounts) await user.catchUp();

  const roomOf = ({ rooms }, round) => rooms[round % rooms.length];
  const syncs = await inTurns(accounts, 600, (one, round) => syncAfterSendMs(one.user, one.user, roomOf(one, round)));
  const windows = await inTurns(accounts, 300, async (one, round) => {
    await one.user.send(roomOf(one, round));
    return firstWindowMs(one);
  });
  const slides = await inTurns(accounts, 300, async (one, round) => {
    await one.user.send(roomOf(one, round));
    return slideMs(one, 1, one.pos);
  });
  // Another account warms the code up, so that only this account's data is cold.
  const coldWindows = await inTurns(accounts, 2, async (one) => {
    await server.stop();
    await server.start();
    await repeat(20, () => firstWindowMs(stranger));
    return firstWindowMs(one);
  });
  growthTable('rooms of an account', sizes, [
    row('incremental /sync, ms', syncs, flat),
    row('incremental sliding sync, ms', slides, flat),
    row('first sliding-sync window, ms', windows, flat),
    row("the same as the account's first request since a restart, ms", coldWindows, flat),
  ]);
}
