import { MatrixError } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import type { RouteRequest, ServerCaller } from '../../modules/route.js';

export async function authenticateServer(_request: RouteRequest, _body: JsonObject | undefined): Promise<ServerCaller> {
  throw new MatrixError(401, 'M_UNAUTHORIZED', 'This server knows no keys of other servers');
}
