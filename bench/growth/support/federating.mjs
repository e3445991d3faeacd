import { federatedConfig } from '../../../test/support/federation.js';
import { startEngram } from '../../support/servers.mjs';
import { roomPath } from './population.mjs';

/** A server that trusts the scripted peers, and tries a dead one again at the default intervals. */
export async function startFederatingEngram(settings = {}) {
  const federation = { ...settings, min_retry_interval_ms: undefined, max_retry_interval_ms: undefined };
  const config = await federatedConfig({ federation });
  return Object.assign(await startEngram(config), { name: config.server_name });
}

export const joinVia = (user, { roomId, peer }) =>
  user.call('POST', `/join/${encodeURIComponent(roomId)}?via=${peer.name}`, {});

export async function expectMembers(user, { roomId }, size) {
  const found = Object.keys((await user.json('GET', `${roomPath(roomId)}/joined_members`)).joined).length;
  if (found !== size) throw new Error(`the joined room has ${found} members of ${size}`);
}
