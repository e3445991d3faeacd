import { isIP } from 'node:net';
import { stillHolds } from '../../../ingest/accounts/email-proofs.js';
import type { Ticket } from '../../../ingest/accounts/sessions.js';
import { spentTickets } from '../../../projections/views/access-tokens.js';
import type { Mailbox } from '../../../projections/views/email-confirmations.js';
import type { Homeserver } from '../../context/homeserver.js';
import { Secrets } from '../../context/secrets.js';

export const LINK_PATH = '/_matrix/engram/email';
const LINK_LIFETIME_MS = 3_600_000;

export type EmailPurpose = 'add' | 'register' | 'reset';

/** A mailed link holds all of this, encrypted. So asking for a mail writes nothing, and any node can read the link. */
export interface EmailLink extends Mailbox {
  readonly purpose: EmailPurpose;
  /** Of the client that waits for the confirmation. A reset without one asks for the password on the link's page. */
  readonly sessionHash?: string | undefined;
  readonly nextLink?: string | undefined;
}

/** Never from the request: its sender could have a victim's link lead to their own host. */
function mailedBaseUrl({ settings, serverName }: Homeserver): string {
  if (settings.public_base_url) return settings.public_base_url.replace(/\/+$/, '');
  const host = serverName.replace(/:\d+$/, '');
  const [listener] = settings.listeners;
  if (!listener || !(host === 'localhost' || isIP(host.replace(/^\[|\]$/g, '')))) return `https://${serverName}`;
  return `${listener.tls ? 'https' : 'http'}://${listener.bind.replace(/^(0\.0\.0\.0|\[::\])/, host)}`;
}

export function urlOfLink(server: Homeserver, link: EmailLink): string {
  const token = server.service(Secrets).issueTicket('email link', link, LINK_LIFETIME_MS);
  return `${mailedBaseUrl(server)}${LINK_PATH}?token=${token}`;
}

export type OpenedLink = EmailLink & { readonly ticket: Ticket };

/** Changes nothing. A link that is forged counts as expired. */
export async function openLink(server: Homeserver, token: string): Promise<OpenedLink | 'expired' | 'used'> {
  const opened = server.service(Secrets).readTicket<EmailLink>('email link', token);
  if (!opened) return 'expired';
  const { subject: link, ticket } = opened;
  if (await server.views.get(spentTickets, [ticket.expiresMs, ticket.ticketHash])) return 'used';
  return (await stillHolds(server.views, link)) ? { ...link, ticket } : 'expired';
}
