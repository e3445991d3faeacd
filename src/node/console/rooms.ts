import { roomAt } from '../../audit/room-history.js';
import { roomReport } from '../../audit/room-report.js';
import { asString } from '../../matrix/json.js';
import type { Room } from '../../projections/read/room.js';
import { RoomStream } from '../../projections/read/stream.js';
import { roomHead } from '../../projections/views/room-head.js';
import { memberCounts, NO_MEMBERS } from '../../projections/views/room-joined.js';
import { roomVersions } from '../../projections/views/room-state.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { table } from '../../support/terminal.js';
import { type ConsoleCommand, completeFrom, MAX_LISTED, moreNote } from './command.js';

const complete = completeFrom(roomVersions);

const textOf = async (room: Room, type: string, member: string): Promise<string> =>
  asString((await room.get(type))?.pdu.content[member]) ?? '';

async function list(server: Homeserver, startsWith = ''): Promise<string[]> {
  const cells = await server.views.scan(roomVersions, { startsWith, limit: MAX_LISTED });
  const rows = await Promise.all(
    cells.map(async ({ key: [roomId], value: version }) => {
      const { joined, servers } = (await server.views.get(memberCounts, [roomId])) ?? NO_MEMBERS;
      return [roomId, version, joined, servers, await textOf(await roomAt(server, roomId), 'm.room.name', 'name')];
    }),
  );
  return [...table([['ROOM', 'VERSION', 'JOINED', 'SERVERS', 'NAME'], ...rows]), ...moreNote(rows.length)];
}

async function show(server: Homeserver, roomId: string): Promise<string[]> {
  const { views } = server;
  const room = await roomAt(server, roomId);
  const { joined, invited, servers } = (await views.get(memberCounts, [roomId])) ?? NO_MEMBERS;
  const stream = await RoomStream.open(views, roomId);
  const heads = await views.scan(roomHead, { prefix: [roomId], limit: MAX_LISTED });
  return table([
    ['Name', await textOf(room, 'm.room.name', 'name')],
    ['Alias', await textOf(room, 'm.room.canonical_alias', 'alias')],
    ['Version', room.version.id],
    ['Creator', (await room.get('m.room.create'))?.pdu.sender ?? ''],
    ['Join rule', await textOf(room, 'm.room.join_rules', 'join_rule')],
    ['History', await textOf(room, 'm.room.history_visibility', 'history_visibility')],
    ['Encryption', (await textOf(room, 'm.room.encryption', 'algorithm')) || 'none'],
    ['Members', `${joined} joined, ${invited} invited`],
    ['Servers', servers],
    ['Events', `${await stream.countThrough(stream.lastPosition)}, the last at position ${stream.lastPosition}`],
    ...heads.map(({ key: [, eventId] }) => ['Head', eventId]),
  ]);
}

export const roomCommands: ConsoleCommand[] = [
  { name: 'room list', parameters: '[START]', summary: 'the rooms that this server is or was in', run: list, complete },
  { name: 'room show', parameters: 'ROOM', summary: "a room's settings, size and head", run: show, complete },
  {
    name: 'room state',
    parameters: 'ROOM [AT]',
    summary: 'its state now, or at an event, position or time',
    run: (server, roomId: string, at?: string) => roomReport(server, { ask: 'state', roomId, at }),
    complete,
  },
  {
    name: 'room diff',
    parameters: 'ROOM FROM [TO]',
    summary: 'how its state changed',
    run: (server, roomId: string, from: string, to?: string) => roomReport(server, { ask: 'diff', roomId, from, to }),
    complete,
  },
  {
    name: 'room why',
    parameters: 'EVENT',
    summary: 'the rule that accepted or rejected an event',
    run: (server, eventId: string) => roomReport(server, { ask: 'why', eventId }),
  },
];
