import { deleteReport } from '../../ingest/deciders/moderation.js';
import { invalidParam } from '../../matrix/errors.js';
import { listReports, REPORT_KINDS, readReport } from '../../services/rooms/reports.js';
import { defineModule } from '../modules/module.js';

const DEFAULT_REPORTS = 100;
const MAX_REPORTS = 1000;

function reportId(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw invalidParam('A report ID is a whole number');
  return Number(text);
}

export default defineModule(({ server, route }) => {
  for (const kind of REPORT_KINDS) {
    const path = `/_synapse/admin/v1/${kind}_reports` as const;
    route({
      method: 'GET',
      path,
      auth: 'admin',
      async handle({ query }) {
        const [from, limit] = [query.integer('from') ?? 0, query.integer('limit', MAX_REPORTS) ?? DEFAULT_REPORTS];
        const { page, total } = await listReports(server, {
          kind,
          from,
          limit,
          oldestFirst: query.oneOf('dir', ['f', 'b']) === 'f',
          reporter: query.string('user_id'),
          roomId: query.string('room_id'),
          userId: query.string('event_sender_user_id') ?? query.string('target_user_id'),
        });
        return { [`${kind}_reports`]: page, total, next_token: from + limit < total ? from + limit : undefined };
      },
    });
    route({
      method: 'GET',
      path: `${path}/:id`,
      auth: 'admin',
      handle: ({ params }) => readReport(server, kind, reportId(params.id)),
    });
    route({
      method: 'DELETE',
      path: `${path}/:id`,
      auth: 'admin',
      async handle({ params }) {
        await readReport(server, kind, reportId(params.id));
        await server.submit(deleteReport, { position: reportId(params.id) });
        return {};
      },
    });
  }
});
