import { newRecord } from '../../log/record.js';
import { MatrixError } from '../../matrix/errors.js';
import { passwords } from '../../projections/views/accounts.js';
import { ownerOfEmail } from '../../projections/views/email-addresses.js';
import { type Confirmation, emailConfirmations, type Mailbox } from '../../projections/views/email-confirmations.js';
import type { Reader } from '../../store/reader.js';
import type { Decision } from '../decision.js';

/** Names a confirmation. Whether that still stands is for a decider to say. */
export interface EmailProof {
  readonly sessionHash: string;
}

export const notConfirmed = (): MatrixError =>
  new MatrixError(400, 'M_THREEPID_AUTH_FAILED', 'The link in the mail has not been confirmed, or has expired');

/** A reset is void once the password has changed, or the address has left the account. */
export async function stillHolds(views: Reader, { email, userId, passwordPosition }: Mailbox): Promise<boolean> {
  if (userId === undefined) return true;
  const present = (await views.get(passwords, [userId]))?.position ?? 0;
  return present === passwordPosition && (await ownerOfEmail(views, email)) === userId;
}

export async function confirmationOf(
  views: Reader,
  { sessionHash }: EmailProof,
  nowMs = Date.now(),
): Promise<Confirmation | undefined> {
  const found = await views.get(emailConfirmations, [sessionHash]);
  return found && found.expiresMs > nowMs && (await stillHolds(views, found)) ? found : undefined;
}

export const lockConfirmations = (decision: Decision): Promise<void> => decision.lock('email confirmations');

export function endConfirmation(decision: Decision, sessionHash: string, { position }: Confirmation): void {
  decision.append(newRecord('EmailConfirmationEnded', { sessionHash }, { releases: [position] }));
}

export async function spendConfirmation(decision: Decision, proof: EmailProof): Promise<Mailbox> {
  await lockConfirmations(decision);
  const confirmation = await confirmationOf(decision.views, proof, decision.nowMs);
  if (!confirmation) throw notConfirmed();
  endConfirmation(decision, proof.sessionHash, confirmation);
  return confirmation;
}
