import { chooseViews } from '../../audit/choose-views.js';
import { type Erasure, erase } from '../../audit/erase.js';
import { type RoomQuestion, roomReport } from '../../audit/room-report.js';
import { MatrixError } from '../../matrix/errors.js';
import { withUpstream } from '../../projections/catalogue.js';
import type { ViewSummary } from '../../projections/digest.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { messageOf, OperatorError } from '../../support/operator-error.js';
import { completeConsole, runConsole } from '../console/console.js';
import { dueIn } from '../offline/erase.js';
import type { Replayed } from '../offline/replay.js';
import { checkRoom } from './room-check.js';

const LEVEL_WAIT_MS = 2000;

/** What the command line can ask of a running node. Inputs and results are plain JSON. */
const operations = {
  console: runConsole,
  complete: completeConsole,
  room: (server: Homeserver, question: RoomQuestion): Promise<string[]> => roomReport(server, question),
  checkRoom,

  async views({ views }: Homeserver, _input: null): Promise<ViewSummary[]> {
    await Promise.allSettled(views.projectors.map((projector) => projector.reach(views.position, LEVEL_WAIT_MS)));
    return views.summaries();
  },

  /** Returns once the views are empty. They then catch up by themselves. */
  async rebuild({ views }: Homeserver, names: string[]): Promise<Replayed> {
    const chosen = chooseViews(views.options.views, names);
    await views.rebuild(chosen);
    return { views: chosen.map(({ name }) => name), position: views.position };
  },

  /** Of the slowest of these views. */
  progress({ views }: Homeserver, names: string[]): { position: number; failure: string | undefined } {
    const chosen = withUpstream(chooseViews(views.options.views, names));
    const projectors = views.projectors.filter(({ view }) => chosen.includes(view));
    const failure = projectors.find((projector) => projector.failure)?.failure?.message;
    return { position: Math.min(...projectors.map(({ position }) => position)), failure };
  },

  async erase({ settings, log, views, stopping }: Homeserver, now: boolean): Promise<Erasure> {
    return erase(views, { ...(await dueIn(settings, log, now)), signal: stopping });
  },
};

export type Operations = typeof operations;

export async function answerRequest(server: Homeserver, request: string): Promise<string> {
  try {
    const { operation, input } = JSON.parse(request);
    if (!Object.hasOwn(operations, operation)) {
      throw new OperatorError('The running node is of another release and cannot do this. Restart it.');
    }
    await server.freshen()?.catch(() => {});
    return JSON.stringify({ result: await operations[operation as keyof Operations](server, input as never) });
  } catch (err) {
    const expected = err instanceof OperatorError || err instanceof MatrixError || server.stopping.aborted;
    if (!expected) server.logger.error({ err }, 'A request on the control socket failed');
    return JSON.stringify({ error: messageOf(err) });
  }
}
