import { Type } from '@sinclair/typebox';
import { missingParam, notFound } from '../../matrix/errors.js';
import { serverOf } from '../../matrix/identifiers.js';
import type { JsonObject } from '../../matrix/json.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { roomForMember, wholeRoomForMember } from '../../services/federation/access.js';
import { MAX_PAGE, missingEventsFor, pullFor, walkBack } from '../../services/federation/serve/history.js';
import { ServerViewer } from '../../services/federation/serve/server-viewer.js';
import {
  authChainIds,
  eventOfRoom,
  fullAuthChainIds,
  roomBefore,
  streamPdus,
} from '../../services/federation/serve/state.js';
import { defineModule } from '../modules/module.js';
import { Reply } from '../modules/route.js';

const EventIds = Type.Array(Type.String(), { maxItems: 1000 });

export default defineModule(({ server, route }) => {
  const envelope = (): JsonObject => ({ origin: server.serverName, origin_server_ts: Date.now() });

  async function oneEvent(event: StoredEvent | undefined, origin: string): Promise<JsonObject> {
    if (!event) throw notFound('This server has no such event');
    const room = await roomForMember(server, event.roomId, origin);
    return { ...envelope(), pdus: await new ServerViewer(room, origin).pdus([event]) };
  }

  route({
    method: 'GET',
    path: '/_matrix/federation/v1/event/:eventId',
    auth: 'server',
    handle: async ({ params, caller }) => oneEvent(await server.rooms.event(params.eventId), caller.origin),
  });
  route({
    method: 'GET',
    path: '/_matrix/federation/v1/pdu/:origin/:pduId',
    auth: 'server',
    async handle({ params: { origin, pduId }, caller }) {
      // In 2014 an event was named by its server and an ID of that server's choosing.
      const event = await server.rooms.event(pduId.startsWith('$') ? pduId : `$${pduId}:${origin}`);
      return oneEvent(event && serverOf(event.pdu.sender) === origin ? event : undefined, caller.origin);
    },
  });
  route({
    method: 'GET',
    path: '/_matrix/federation/v1/state/:roomId',
    auth: 'server',
    async handle({ params, query, caller }) {
      const room = await wholeRoomForMember(server, params.roomId, caller.origin);
      const eventId = query.string('event_id');
      const event = eventId === undefined ? undefined : await eventOfRoom(room, eventId);
      const pdus = await (event ? await roomBefore(room, event) : room).stateIds();
      const viewer = new ServerViewer(room, caller.origin);
      const show = event && !(await viewer.maySee(event)) ? (one: StoredEvent) => viewer.pdu(one) : undefined;
      const lists = { pdus, auth_chain: await fullAuthChainIds(room, pdus) };
      return new Reply(200, streamPdus(room, { fields: envelope(), lists, show }));
    },
  });
  route({
    method: 'GET',
    path: '/_matrix/federation/v1/state_ids/:roomId',
    auth: 'server',
    async handle({ params, query, caller }) {
      const room = await wholeRoomForMember(server, params.roomId, caller.origin);
      const pdu_ids = await (await roomBefore(room, await eventOfRoom(room, query.required('event_id')))).stateIds();
      return { pdu_ids, auth_chain_ids: await fullAuthChainIds(room, pdu_ids) };
    },
  });
  route({
    method: 'GET',
    path: '/_matrix/federation/v1/event_auth/:roomId/:eventId',
    auth: 'server',
    async handle({ params, caller }) {
      const room = await roomForMember(server, params.roomId, caller.origin);
      const { eventId } = await eventOfRoom(room, params.eventId);
      const lists = { auth_chain: await authChainIds(room, [eventId]) };
      return new Reply(200, streamPdus(room, { fields: envelope(), lists }));
    },
  });
  route({
    method: 'GET',
    path: '/_matrix/federation/v1/backfill/:roomId',
    auth: 'server',
    async handle({ params, query, caller }) {
      const room = await roomForMember(server, params.roomId, caller.origin);
      const limit = query.integer('limit', MAX_PAGE);
      if (limit === undefined || query.string('v') === undefined) throw missingParam('"v" and "limit" are needed');
      const events = await walkBack(room, query.all('v').slice(0, MAX_PAGE), { limit });
      return { ...envelope(), pdus: await new ServerViewer(room, caller.origin).pdus(events) };
    },
  });
  route({
    method: 'POST',
    path: '/_matrix/federation/v1/get_missing_events/:roomId',
    auth: 'server',
    body: Type.Object({
      earliest_events: EventIds,
      latest_events: EventIds,
      limit: Type.Optional(Type.Integer({ minimum: 0 })),
      min_depth: Type.Optional(Type.Integer()),
    }),
    async handle({ params, body: { earliest_events, latest_events, limit = 10, min_depth = 0 }, caller }) {
      const walk = { limit: Math.min(limit, MAX_PAGE), stopAt: earliest_events, minDepth: min_depth };
      return {
        events: await missingEventsFor(server, caller.origin, params.roomId, latest_events.slice(0, MAX_PAGE), walk),
      };
    },
  });
  route({
    method: 'GET',
    path: '/_matrix/federation/v1/pull',
    auth: 'server',
    rateLimit: 'general',
    async handle({ query, caller }) {
      const origin = query.string('origin') ?? server.serverName;
      const page = { origin, after: query.integer('v') ?? 0, limit: query.integer('limit', MAX_PAGE) || MAX_PAGE };
      return { ...envelope(), ...(await pullFor(server, caller.origin, page)) };
    },
  });
});
