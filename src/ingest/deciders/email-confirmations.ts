import { newRecord } from '../../log/record.js';
import { forbidden, unavailable } from '../../matrix/errors.js';
import { sha256 } from '../../matrix/signing.js';
import { emailConfirmations, type Mailbox } from '../../projections/views/email-confirmations.js';
import {
  confirmationOf,
  type EmailProof,
  endConfirmation,
  lockConfirmations,
  notConfirmed,
  spendConfirmation,
  stillHolds,
} from '../accounts/email-proofs.js';
import { lockActiveAccount, positionsOf, spendTicket, type Ticket } from '../accounts/sessions.js';
import { defineCommand } from '../command.js';
import { setPassword } from './accounts.js';

const CONFIRMATION_LIFETIME_MS = 3_600_000;
/** Anyone with a mailbox can confirm a link. Resets are let past this, since they take a member's mailbox. */
const MAX_UNUSED = 500;

/** A mailed link that someone has confirmed. */
export interface FollowedLink extends Mailbox {
  readonly ticket: Ticket;
}

export const confirmEmail = defineCommand('email.confirm', async (decision, input: FollowedLink & EmailProof) => {
  const { sessionHash, email, userId, passwordPosition } = input;
  await spendTicket(decision, input.ticket);
  await lockConfirmations(decision);
  if (!userId && (await decision.views.scan(emailConfirmations, { limit: MAX_UNUSED })).length >= MAX_UNUSED) {
    throw unavailable('Too many addresses are being confirmed at present');
  }
  const expiresMs = decision.nowMs + CONFIRMATION_LIFETIME_MS;
  const erasure = {
    erasable: email,
    releases: positionsOf(await decision.views.get(emailConfirmations, [sessionHash])),
  };
  decision.append(newRecord('EmailConfirmed', { sessionHash, expiresMs, userId, passwordPosition }, erasure));
});

/** Fails the second time, or one confirmation could have a stage recorded for any number of sessions. */
export const claimConfirmation = defineCommand('email.claim', async (decision, proof: EmailProof) => {
  const confirmation = await confirmationOf(decision.views, proof, decision.nowMs);
  if (!confirmation) throw notConfirmed();
  await spendTicket(decision, {
    ticketHash: sha256(proof.sessionHash, 'base64url'),
    expiresMs: confirmation.expiresMs,
  });
});

/** Releases the addresses of confirmations that nobody has used. */
export const endExpiredConfirmations = defineCommand('email.expire', async (decision, _input: object) => {
  await lockConfirmations(decision);
  for (const { key, value } of await decision.views.scan(emailConfirmations, { limit: 2 * MAX_UNUSED })) {
    if (value.expiresMs <= decision.nowMs) endConfirmation(decision, key[0], value);
  }
});

interface Reset {
  readonly userId: string;
  readonly passwordHash: string;
  readonly logOut: boolean;
  /** A client's reset rests on a confirmation, and that of this server's own page on the link itself. */
  readonly proof: EmailProof | FollowedLink;
}

export const resetPassword = defineCommand('email.reset-password', async (decision, { proof, ...change }: Reset) => {
  await lockActiveAccount(decision, change.userId);
  if ('ticket' in proof) await spendTicket(decision, proof.ticket);
  const mailbox = 'ticket' in proof ? proof : await spendConfirmation(decision, proof);
  if (mailbox.userId !== change.userId) throw notConfirmed();
  if (!(await stillHolds(decision.views, mailbox))) throw forbidden('The account has changed since the mail was sent');
  await setPassword.decide(decision, change);
});
