import { MatrixError } from '../../matrix/errors.js';
import type { ViewSummary } from '../../projections/digest.js';
import type { Homeserver } from '../../runtime/homeserver.js';
import { messageOf, OperatorError } from '../../support/operator-error.js';

const LEVEL_WAIT_MS = 2000;

/** What the command line can ask of a running node. Inputs and results are plain JSON. */
const operations = {
  async views({ views }: Homeserver, _input: null): Promise<ViewSummary[]> {
    await Promise.allSettled(views.projectors.map((projector) => projector.reach(views.position, LEVEL_WAIT_MS)));
    return views.summaries();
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
