import { LRUCache } from 'lru-cache';
import type { NodemailerError } from 'nodemailer';
import { isLoopback } from '../../../config/sign-in.js';
import { MatrixError, unavailable } from '../../../matrix/errors.js';
import { networkOf } from '../../../support/addresses.js';
import { TokenBuckets } from '../../../support/token-buckets.js';
import { Topic } from '../../context/bus.js';
import type { Homeserver } from '../../context/homeserver.js';
import type { Mail } from './mails.js';

const MAX_SENDING = 20;
/** Somebody is waiting for the answer. */
const TIMEOUTS = { dnsTimeout: 5000, connectionTimeout: 10_000, greetingTimeout: 10_000, socketTimeout: 20_000 };

/** One of a client's requests for the same mail. */
export interface SendAttempt {
  readonly sessionHash: string;
  readonly number: number;
}

const SENT = new Topic<SendAttempt>('mail.sent');

export const noMail = (): MatrixError =>
  new MatrixError(400, 'M_THREEPID_MEDIUM_NOT_SUPPORTED', 'This server sends no e-mail. Ask its administrator.');

/** A password crosses the network only under TLS. A relay on this machine seldom has a certificate for its name. */
const tlsFor = (url: URL): object =>
  isLoopback(url) ? { tls: { rejectUnauthorized: false } } : { requireTLS: url.username !== '' };

/** Sends mail, and holds those who ask for it to their limits. */
export class Mailer {
  readonly #byCaller = new TokenBuckets(20, 1 / 60);
  readonly #byRecipient = new TokenBuckets(5, 1 / 300);
  /** If this is lost, a repeated request sends a second mail. */
  readonly #attempts = new LRUCache<string, { number: number; sent?: Promise<void> }>({ max: 5000, ttl: 3_600_000 });
  #sending = 0;

  constructor(readonly server: Homeserver) {
    server.bus.subscribe(SENT, ({ sessionHash, number }) => {
      if (number > (this.#attempts.get(sessionHash)?.number ?? -Infinity)) this.#attempts.set(sessionHash, { number });
    });
  }

  /** Comes before any look-up, since the answer says whether an address has an account. */
  admit(ip: string): void {
    if (!this.server.settings.email) throw noMail();
    if (this.server.settings.rate_limits) this.#byCaller.take(networkOf(ip));
  }

  /** Resolves once the mail server has taken the mail. An attempt that is not the highest yet sends nothing. */
  async send(mail: Mail, attempt?: SendAttempt): Promise<void> {
    if (!attempt) return this.#sendWithinLimits(mail);
    const earlier = this.#attempts.get(attempt.sessionHash);
    if (earlier && earlier.number >= attempt.number) return earlier.sent;
    const sent = this.#sendWithinLimits(mail);
    this.#attempts.set(attempt.sessionHash, { number: attempt.number, sent });
    try {
      await sent;
    } catch (error) {
      this.#attempts.delete(attempt.sessionHash);
      throw error;
    }
    this.server.bus.publish(SENT, attempt);
  }

  async #sendWithinLimits(mail: Mail): Promise<void> {
    if (this.#sending >= MAX_SENDING) throw unavailable('Too many mails are being sent');
    // Most providers deliver name+tag to the mailbox of name.
    const mailbox = mail.to.replace(/\+.*@/, '@');
    if (this.server.settings.rate_limits) this.#byRecipient.take(mailbox);
    this.#sending++;
    try {
      await this.#deliver(mail);
    } catch (error) {
      this.#byRecipient.giveBack(mailbox);
      throw this.#refusalFor(error as NodemailerError, mail.to);
    } finally {
      this.#sending--;
    }
  }

  async #deliver({ to, ...content }: Mail): Promise<void> {
    const { serverName, settings } = this.server;
    if (!settings.email) throw noMail();
    const { smtp_url: url, from } = settings.email;
    const { createTransport } = await import('nodemailer');
    const transport = createTransport({ ...TIMEOUTS, ...tlsFor(new URL(url)), url });
    try {
      await transport.sendMail({
        ...content,
        from: from.includes('<') ? from : { name: serverName, address: from },
        to: { name: '', address: to },
        headers: { 'Auto-Submitted': 'auto-generated' },
      });
    } finally {
      transport.close();
    }
  }

  #refusalFor({ code, command, permanent, message }: NodemailerError, to: string): MatrixError {
    const cause = message.replaceAll(to, 'RECIPIENT');
    this.server.logger.warn({ code, command, cause }, 'A mail could not be sent. Check email.smtp_url and email.from.');
    return command === 'RCPT TO' && permanent
      ? new MatrixError(403, 'M_THREEPID_DENIED', 'The mail server refuses that address. Check how it is spelt.')
      : unavailable('No mail was sent, because the mail server is not working');
  }
}
