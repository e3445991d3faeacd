import { MatrixError } from '../matrix/errors.js';
import type { JsonObject } from '../matrix/json.js';
import type { Homeserver } from '../runtime/homeserver.js';

export interface RemoteMembership {
  readonly userId: string;
  readonly roomId: string;
  /** The member event's content, apart from `membership`. */
  readonly content?: JsonObject | undefined;
}

type Via = { readonly via: readonly string[] };

const unreachable = (): Promise<string> =>
  Promise.reject(new MatrixError(502, 'M_UNKNOWN', 'Other servers cannot be reached'));

/** Each returns the member event's ID. */
export const joinRemoteRoom = (_server: Homeserver, _request: RemoteMembership & Via): Promise<string> => unreachable();
export const knockRemoteRoom = (_server: Homeserver, _request: RemoteMembership & Via): Promise<string> =>
  unreachable();
export const leaveRemoteRoom = (_server: Homeserver, _request: RemoteMembership): Promise<string> => unreachable();
export const inviteRemoteUser = (
  _server: Homeserver,
  _request: RemoteMembership & { readonly sender: string },
): Promise<string> => unreachable();
