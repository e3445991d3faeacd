import { confirmationOf, type EmailProof } from '../../../ingest/accounts/email-proofs.js';
import { emailInUse } from '../../../ingest/accounts/identities.js';
import { badJson, forbidden, invalidParam, MatrixError } from '../../../matrix/errors.js';
import { passwords } from '../../../projections/views/accounts.js';
import { ownerOfEmail } from '../../../projections/views/email-addresses.js';
import type { Mailbox } from '../../../projections/views/email-confirmations.js';
import { externalIds } from '../../../projections/views/external-ids.js';
import { requireEmail } from '../../../support/email-address.js';
import type { Homeserver } from '../../context/homeserver.js';
import { hashToken, Secrets } from '../../context/secrets.js';
import { requirePasswordLogin } from '../password-policy.js';
import { type EmailLink, type EmailPurpose, urlOfLink } from './links.js';
import { Mailer, type SendAttempt } from './mailer.js';
import { mailFor } from './mails.js';

const CLIENT_SECRET = /^[0-9a-zA-Z.=_-]{1,255}$/;
const MAX_NEXT_LINK_BYTES = 2048;

interface ValidationRequest {
  readonly purpose: EmailPurpose;
  readonly email: string;
  readonly clientSecret: string;
  readonly ip: string;
  /** Without one, every request sends a mail. */
  readonly sendAttempt?: number | undefined;
  /** Offered to the person once they have confirmed. */
  readonly nextLink?: string | undefined;
}

interface Credentials {
  readonly sid: string;
  readonly clientSecret: string;
}

/** The purpose is part of it, so what was confirmed for one purpose serves no other. */
const sessionHashOf = (purpose: EmailPurpose, { sid, clientSecret }: Credentials): string =>
  hashToken(JSON.stringify([purpose, sid, clientSecret]));

function checkedNextLink(text: string | undefined): string | undefined {
  if (!text) return undefined;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.protocol === 'file:' || url.href.length > MAX_NEXT_LINK_BYTES) {
    throw invalidParam(`"next_link" must be the URL of a page, of ${MAX_NEXT_LINK_BYTES} bytes at most`);
  }
  // Desktop apps give schemes of their own, and go on without the link.
  return /^https?:$/.test(url.protocol) ? url.href : undefined;
}

async function mailboxToReset(server: Homeserver, email: string): Promise<Mailbox | undefined> {
  requirePasswordLogin(server);
  const { views } = server;
  const userId = await ownerOfEmail(views, email);
  if (userId === undefined) return undefined;
  const password = await views.get(passwords, [userId]);
  // A password would let in someone whom their provider has shut out.
  if (!password && (await externalIds.of(views, userId)).length > 0) {
    throw forbidden('That account has no password. Sign in through its identity provider.');
  }
  return { email, userId, passwordPosition: password?.position ?? 0 };
}

async function mailboxFor(server: Homeserver, purpose: EmailPurpose, email: string): Promise<Mailbox> {
  if (purpose === 'register') requirePasswordLogin(server);
  if (purpose !== 'reset') {
    if (await ownerOfEmail(server.views, email)) throw emailInUse();
    return { email };
  }
  const mailbox = await mailboxToReset(server, email);
  if (!mailbox) throw new MatrixError(400, 'M_THREEPID_NOT_FOUND', 'No account has that e-mail address');
  return mailbox;
}

const sendLink = (server: Homeserver, link: EmailLink, attempt?: SendAttempt): Promise<void> =>
  server.service(Mailer).send(mailFor(server.serverName, link, urlOfLink(server, link)), attempt);

/** Mails a link, and returns the session's ID, which is the same for the same request on any node. */
export async function requestValidation(server: Homeserver, request: ValidationRequest): Promise<string> {
  const { purpose, clientSecret, sendAttempt: number } = request;
  server.service(Mailer).admit(request.ip);
  if (!CLIENT_SECRET.test(clientSecret)) {
    throw badJson('"client_secret" has from 1 to 255 of the characters 0-9 a-z A-Z . = _ -');
  }
  const nextLink = checkedNextLink(request.nextLink);
  const mailbox = await mailboxFor(server, purpose, requireEmail(request.email));
  const sid = server.service(Secrets).digest('email link', JSON.stringify([purpose, mailbox, clientSecret]));
  const sessionHash = sessionHashOf(purpose, { sid, clientSecret });
  const attempt = number === undefined ? undefined : { sessionHash, number };
  await sendLink(server, { ...mailbox, purpose, sessionHash, nextLink }, attempt);
  return sid;
}

/** Mails a link to the page for a new password, if an account has the address. */
export async function requestResetLink(server: Homeserver, email: string, ip: string): Promise<void> {
  server.service(Mailer).admit(ip);
  const mailbox = await mailboxToReset(server, requireEmail(email));
  if (mailbox) await sendLink(server, { ...mailbox, purpose: 'reset' });
}

/** Undefined until the link has been confirmed, and once the confirmation has been used or has expired. */
export async function validatedEmail(
  server: Homeserver,
  purpose: EmailPurpose,
  credentials: Credentials,
): Promise<(EmailProof & Mailbox) | undefined> {
  const sessionHash = sessionHashOf(purpose, credentials);
  const confirmation = await confirmationOf(server.views, { sessionHash });
  return confirmation && { sessionHash, email: confirmation.email, userId: confirmation.userId };
}
