import { resetPassword } from '../../../ingest/deciders/email-confirmations.js';
import { missingParam } from '../../../matrix/errors.js';
import type { Homeserver } from '../../context/homeserver.js';
import { emailStage } from '../auth-stages.js';
import { InteractiveAuth } from '../interactive-auth.js';

interface ResetRequest {
  readonly auth?: unknown;
  readonly new_password?: string | null;
  readonly logout_devices?: boolean | null;
}

/** A change of password by someone who is not logged in, and has confirmed a mailed link. */
export async function resetPasswordByEmail(server: Homeserver, request: ResetRequest, ip: string): Promise<void> {
  const { auth, new_password: newPassword, logout_devices } = request;
  const [operation, stage] = ['reset your password', emailStage('reset')];
  const attempt = new InteractiveAuth(server, { operation, ip, auth, newPassword, params: { logout_devices } });
  const proofs = await attempt.require([[stage]]);
  const { sessionHash, userId } = proofs.get(stage.type) as { sessionHash: string; userId: string };
  const passwordHash = await attempt.passwordHash();
  if (passwordHash === undefined) throw missingParam('"new_password" is missing');
  const logOut = attempt.params.logout_devices ?? true;
  await server.submit(resetPassword, { userId, passwordHash, logOut, proof: { sessionHash } });
}
