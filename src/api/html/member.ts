import type { Ticket } from '../../ingest/accounts/sessions.js';
import { voidTicket } from '../../ingest/deciders/oauth.js';
import { forbidden } from '../../matrix/errors.js';
import { spentTickets } from '../../projections/views/access-tokens.js';
import { type Account, accounts, passwords } from '../../projections/views/accounts.js';
import { Secrets } from '../../services/context/secrets.js';
import type { Reply } from '../modules/route.js';
import { type Content, type Html, html } from './html.js';
import { PATHS } from './paths.js';
import type { Visit } from './visit.js';
import { hidden, named } from './widgets.js';

const COOKIE = 'engram_member';
/** Short, because logging out of an app on a shared computer does not reach this cookie. */
const LIFETIME_MS = 30 * 60_000;
const FRESH_MS = 5 * 60_000;
const DESTINATIONS: readonly string[] = [PATHS.account, PATHS.authorize, PATHS.link, PATHS.handOver];

interface SignIn {
  readonly userId: string;
  /** When the user proved who they are, here or to a provider. 0 if a provider did not say. */
  readonly signedInMs: number;
  /** Of the account's password at that time, if it had one. A new password ends the sign-in. */
  readonly passwordPosition: number | undefined;
}

/** The user who is signed in to the pages in this browser. */
export interface Member extends SignIn {
  readonly account: Account;
  readonly ticket: Ticket;
}

export async function memberOf(visit: Visit): Promise<Member | undefined> {
  const { server } = visit;
  const opened = server.service(Secrets).readTicket<SignIn>('browser session', visit.cookie(COOKIE) ?? '');
  if (!opened) return undefined;
  const { subject: signIn, ticket } = opened;
  const [account, password, hasSignedOut] = await Promise.all([
    server.views.get(accounts, [signIn.userId]),
    server.views.get(passwords, [signIn.userId]),
    server.views.get(spentTickets, [ticket.expiresMs, ticket.ticketHash]),
  ]);
  if (!account || account.deactivated || account.locked || hasSignedOut) return undefined;
  // A form that was shown to one user must not act for another, who has since signed in in another tab.
  if (![signIn.userId, ''].includes(visit.field('member'))) return undefined;
  return password?.position === signIn.passwordPosition ? { ...signIn, account, ticket } : undefined;
}

export const isFresh = (signedInMs: number): boolean => Date.now() - signedInMs <= FRESH_MS;

/** Give `passwordPosition` if a password was checked, and `signedInMs` if the proof was given some time ago. */
export async function signIn(
  visit: Visit,
  userId: string,
  { passwordPosition, signedInMs = Date.now() }: Partial<SignIn> = {},
): Promise<void> {
  const { server } = visit;
  const account = await server.views.get(accounts, [userId]);
  if (!account || account.deactivated)
    throw forbidden("This account has been deactivated. Use another, or ask this server's administrator");
  if (account.locked) throw forbidden("This account has been locked. Ask this server's administrator to unlock it");
  const subject: SignIn = {
    userId,
    signedInMs,
    passwordPosition: passwordPosition ?? (await server.views.get(passwords, [userId]))?.position,
  };
  visit.setCookie(COOKIE, server.service(Secrets).issueTicket('browser session', subject, LIFETIME_MS));
}

export async function signOut(visit: Visit): Promise<void> {
  const member = await memberOf(visit);
  visit.setCookie(COOKIE, '', 0);
  if (member) await visit.server.submit(voidTicket, member.ticket);
}

/** Where to go once signed in. It can only be one of this server's pages. */
export function nextOf({ query }: Visit): string {
  const next = query.string('next') ?? '';
  return /^[\x21-\x7e]+$/.test(next) && DESTINATIONS.includes(next.split('?', 1)[0] as string) ? next : PATHS.account;
}

/** With `again`, an identity provider is asked not to rely on its own cookie. */
export const askToSignIn = (visit: Visit, next: string, again = false, username?: string): Reply =>
  visit.redirect(visit.link(PATHS.signIn, { next, again: again ? 'true' : undefined, username }));

/** A form that acts for this member and no other. */
export const memberForm = (visit: Visit, { userId }: Member, action: string, ...content: readonly Content[]): Html =>
  visit.form(action, hidden('member', userId), content);

/** Says who is signed in, with the way to be someone else. */
export function signedInAs(visit: Visit, { userId }: Member, next: string, label = 'Use another account'): Html {
  const line = html`<p class="aside">Signed in as ${named(userId)}. <button type="submit" class="link">${label}</button></p>`;
  return visit.form(visit.link(PATHS.signOut, { next }), line);
}
