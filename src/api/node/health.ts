import type { Homeserver } from '../../services/context/homeserver.js';
import { defineModule } from '../modules/module.js';
import { Reply } from '../modules/route.js';

/** A view further behind than this would keep requests waiting. */
const MAX_LAG_RECORDS = 5000;

/** A projector process exists for its views, so it tells how far all of them have come. */
const positionOf = ({ roles, views }: Homeserver): number =>
  roles.length > 0 ? views.position : Math.min(views.position, ...views.projectors.map(({ position }) => position));

export default defineModule(({ route }) => {
  route({
    method: 'GET',
    path: '/_engram/health',
    auth: 'none',
    handle: ({ server }) => ({ roles: server.roles, leader: server.isLeader, position: positionOf(server) }),
  });

  // A node with no writer is still ready, since it serves reads and every other node is in the same state.
  route({
    method: 'GET',
    path: '/_engram/ready',
    auth: 'none',
    async handle({ server }) {
      const { views, stopping } = server;
      const reason = await server.whyBehind();
      const behind = views.projectors
        .filter(({ failure, position }) => failure || views.position - position > MAX_LAG_RECORDS)
        .map(({ view }) => view.name);
      const ready = behind.length === 0 && !stopping.aborted && !reason;
      return new Reply(ready ? 200 : 503, { ready, behind, reason });
    },
  });
});
