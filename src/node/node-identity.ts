import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import type { Settings } from '../config/settings.js';
import type { Log } from '../log/log.js';
import { readOrigin } from '../log/reading.js';
import { SigningKey } from '../matrix/signing.js';
import { ROLES, type Role } from '../services/context/homeserver.js';
import { OperatorError } from '../support/operator-error.js';
import { ensureSigningKey, signingKeyPath } from './signing-key.js';

/** Whether other nodes may serve the same log. A projector process only reads, and deals with none of them. */
export const isInCluster = ({ log }: Settings, roles: readonly Role[]): boolean =>
  roles.length > 0 && (log !== 'embedded' || roles.length < ROLES.length);

/** The server's key. Only a node that begins a log, or has one to itself, may make a new one. */
export async function signingKeyFor(settings: Settings, roles: readonly Role[], log: Log): Promise<SigningKey> {
  const path = signingKeyPath(settings);
  if (!existsSync(path)) {
    // A projector signs nothing, and must leave no key behind in a folder that may seed a node.
    if (roles.length === 0) return new SigningKey(settings.server_name, 'ed25519:unused', randomBytes(32));
    if (settings.log !== 'embedded' && (await readOrigin(log))) {
      throw new OperatorError(
        `This log already has a server, and ${path} is missing. Copy signing.key from another node.`,
      );
    }
  }
  return ensureSigningKey(settings);
}
