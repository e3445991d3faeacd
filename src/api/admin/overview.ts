import { recordMatcher } from '../../audit/record-filter.js';
import { recordJson, recordLine } from '../../audit/record-text.js';
import { stateAt } from '../../audit/room-history.js';
import { readRecords } from '../../log/reading.js';
import { invalidParam, notFound } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { toClientEvent } from '../../projections/read/client-event.js';
import { destinationRooms } from '../../projections/views/destinations.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { listDestinations } from '../../services/federation/destinations.js';
import { latestOwed } from '../../services/federation/sender/backlog.js';
import { scanAll } from '../../store/reader.js';
import { OperatorError } from '../../support/operator-error.js';
import { VERSION } from '../../support/version.js';
import { defineModule } from '../modules/module.js';

const BASE = '/_engram/admin/v1';
const SAMPLE_MS = 1000;
const MAX_SAMPLES = 301;
const PAGE = 50;
/** A filter that matches little must not read the whole log in one request. */
const RECORDS_PER_SEARCH = 20_000;

/** The audit functions speak to operators, and here the operator is the caller. */
async function asRequest<T>(work: () => Promise<T> | T): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof OperatorError ? invalidParam(error.message) : error;
  }
}

/** How far a destination is behind the log. One that is owed nothing is not behind, however old its last event. */
async function lagOf({ views }: Homeserver, destination: string, delivered: number): Promise<number> {
  for await (const { key, value } of scanAll(views, destinationRooms, { prefix: [destination] })) {
    if ((await latestOwed(views, key[1], value, [delivered + 1, views.position], 1)).length > 0)
      return views.position - delivered;
  }
  return 0;
}

export default defineModule(({ server, route, every }) => {
  const { views } = server;
  const get = { method: 'GET', auth: 'admin' } as const;
  const samples: [timeMs: number, position: number][] = [[Date.now(), views.position]];
  every(SAMPLE_MS, () => samples.push([Date.now(), views.position]) > MAX_SAMPLES && samples.shift());

  route({
    ...get,
    path: `${BASE}/status`,
    handle: () => ({
      server_name: server.serverName,
      version: VERSION,
      roles: server.roles,
      leader: server.isLeader,
      position: views.position,
      samples,
      views: views.projectors.map(({ view, position, catchingUp, failure }) => ({
        name: view.name,
        version: view.definition.version,
        position,
        catching_up: catchingUp,
        failure: failure?.message,
      })),
    }),
  });

  route({
    method: 'POST',
    auth: 'admin',
    path: `${BASE}/views/:name/rebuild`,
    async handle({ params }) {
      const view = views.options.views.find(({ name }) => name === params.name);
      if (!view) throw notFound('There is no such view');
      await views.rebuild([view]);
      return {};
    },
  });

  route({
    ...get,
    path: `${BASE}/destinations`,
    async handle({ query }) {
      const wanted = {
        orderBy: 'retry_interval',
        backwards: true,
        limit: PAGE,
        containing: query.string('destination'),
      } as const;
      const { destinations, total } = await listDestinations(server, wanted);
      const lags = await Promise.all(
        destinations.map((one) => lagOf(server, one.destination, one.last_successful_stream_ordering ?? 0)),
      );
      return { total, destinations: destinations.map((one, index) => ({ ...one, lag: lags[index] })) };
    },
  });

  route({
    ...get,
    path: `${BASE}/log`,
    async handle({ query }) {
      const to = query.integer('to', views.position) ?? views.position;
      const [room, user, type] = ['room', 'user', 'type'].map((name) => query.string(name) || undefined);
      const matches = await asRequest(() => recordMatcher({ room, user, types: type ? [type] : undefined }));
      const from = Math.max(1, to - (room || user || type ? RECORDS_PER_SEARCH : PAGE) + 1);
      const found = [];
      for await (const record of readRecords(server.log, from)) {
        if (record.position > to) break;
        if (matches(record) && found.push(record) > PAGE) found.shift();
      }
      const earlier = (found.length === PAGE ? (found[0]?.position ?? from) : from) - 1;
      const records = found
        .reverse()
        .map((record): JsonObject => ({ ...recordJson(record), line: recordLine(record) }));
      return { records, next_to: earlier > 0 ? earlier : undefined };
    },
  });

  route({
    ...get,
    path: `${BASE}/rooms/:roomId/state`,
    async handle({ params, query }) {
      const state = await asRequest(() => stateAt(server, params.roomId, query.string('at') || undefined));
      return { state: state.map((event) => ({ ...toClientEvent(event), position: event.position })) };
    },
  });
});
