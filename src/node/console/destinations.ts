import { destinations } from '../../projections/views/destinations.js';
import {
  type DestinationStatus,
  describeDestination,
  listDestinationRooms,
  listDestinations,
  resetDestination,
} from '../../services/federation/destinations.js';
import { table } from '../../support/terminal.js';
import { type ConsoleCommand, completeFrom, MAX_LISTED, moreNote } from './command.js';

const complete = completeFrom(destinations);

const timeOf = (timeMs: number | null): string => (timeMs ? new Date(timeMs).toISOString() : '-');

const statusTable = (all: readonly DestinationStatus[]): string[] =>
  table([
    ['DESTINATION', 'DELIVERED THROUGH', 'FAILING SINCE', 'NEXT TRY'],
    ...all.map((status) => [
      status.destination,
      status.last_successful_stream_ordering ?? '-',
      timeOf(status.failure_ts),
      timeOf(status.retry_last_ts && status.retry_last_ts + status.retry_interval),
    ]),
  ]);

export const destinationCommands: ConsoleCommand[] = [
  {
    name: 'destination list',
    parameters: '[TEXT]',
    summary: 'other servers, with what they have taken and their back-off',
    async run(server, containing = '') {
      const page = (await listDestinations(server, { containing, limit: MAX_LISTED })).destinations;
      return [...statusTable(page), ...moreNote(page.length)];
    },
    complete,
  },
  {
    name: 'destination show',
    parameters: 'SERVER',
    summary: 'one server, and the rooms shared with it',
    async run(server, name: string) {
      const status = await describeDestination(server, name);
      const { rooms, total } = await listDestinationRooms(server, name, { limit: MAX_LISTED });
      const rows = rooms.map(({ room_id, stream_ordering }) => [room_id, stream_ordering || '-']);
      return [...statusTable([status]), '', ...table([[`ROOMS (${total})`, 'LAST DELIVERED'], ...rows])];
    },
    complete,
  },
  {
    name: 'destination reset',
    parameters: 'SERVER',
    summary: 'end a back-off, and try again now',
    async run(server, name: string) {
      await resetDestination(server, name);
      return [`The back-off of ${name} is cleared.`];
    },
    complete,
  },
];
