import { notFound } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { type Report, reports } from '../../projections/views/moderation.js';
import { scanAll } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';
import { summarise } from './summary.js';

export const REPORT_KINDS = ['event', 'room', 'user'] as const;
export type ReportKind = (typeof REPORT_KINDS)[number];

export interface ReportQuery {
  readonly kind: ReportKind;
  readonly from: number;
  readonly limit: number;
  readonly oldestFirst: boolean;
  /** Each is a part of the ID to look for. */
  readonly reporter?: string | undefined;
  readonly roomId?: string | undefined;
  readonly userId?: string | undefined;
}

const kindOf = ({ eventId, roomId }: Report): ReportKind => (eventId ? 'event' : roomId ? 'room' : 'user');

async function describe({ rooms }: Homeserver, id: number, report: Report): Promise<JsonObject> {
  const { reporter, roomId, eventId, userId, reason, receivedMs } = report;
  const common = { id, received_ts: receivedMs, user_id: reporter, reason: reason || null };
  if (!roomId) return { ...common, target_user_id: userId };
  const room = await rooms.open(roomId);
  const { name = null, canonical_alias = null } = room ? await summarise(room) : {};
  return {
    ...common,
    room_id: roomId,
    name,
    canonical_alias,
    ...(eventId && { event_id: eventId, sender: userId, score: null }),
  };
}

export async function listReports(
  server: Homeserver,
  query: ReportQuery,
): Promise<{ page: JsonObject[]; total: number }> {
  const { kind, from, limit, reporter = '', roomId = '', userId = '' } = query;
  const page: JsonObject[] = [];
  let total = 0;
  for await (const { key, value } of scanAll(server.views, reports, { reverse: !query.oldestFirst })) {
    const fits = value.reporter.includes(reporter) && value.roomId.includes(roomId) && value.userId.includes(userId);
    if (!fits || kindOf(value) !== kind) continue;
    if (total++ >= from && page.length < limit) page.push(await describe(server, key[0], value));
  }
  return { page, total };
}

export async function readReport(server: Homeserver, kind: ReportKind, id: number): Promise<JsonObject> {
  const report = await server.views.get(reports, [id]);
  if (!report || kindOf(report) !== kind) throw notFound('There is no such report');
  const event = report.eventId ? await server.rooms.event(report.eventId) : undefined;
  return { ...(await describe(server, id, report)), event_json: event?.pdu };
}
