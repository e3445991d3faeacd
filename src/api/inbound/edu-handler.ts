import type { JsonObject } from '../../matrix/json.js';
import type { Homeserver } from '../../services/context/homeserver.js';

/** Every handler exported from `edus/` is used. The content comes from another server, and is not checked. */
export class EduHandler {
  constructor(
    readonly type: string,
    readonly handle: (server: Homeserver, origin: string, content: JsonObject) => Promise<unknown> | unknown,
  ) {}
}
