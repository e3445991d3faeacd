import type { EmailProof } from '../../ingest/accounts/email-proofs.js';
import { forbidden } from '../../matrix/errors.js';
import { requestValidation, validatedEmail } from '../../services/accounts/email/validation.js';
import { Secrets } from '../../services/context/secrets.js';
import { randomLetters } from '../../support/random.js';
import { type Content, html } from './html.js';
import { PageError } from './page-routes.js';
import type { Visit } from './visit.js';
import { field, named } from './widgets.js';

const WAITING_SECONDS = 3600;

interface Awaited<Rest> {
  readonly email: string;
  readonly sid: string;
  readonly clientSecret: string;
  readonly rest: Rest;
}

export const addressField = (visit: Visit, options: { optional?: boolean; focus?: boolean } = {}): Content =>
  field({
    name: 'email',
    label: 'E-mail address',
    type: 'email',
    value: visit.field('email'),
    autocomplete: 'email',
    hint: options.optional && 'Optional. With it you can reset a forgotten password.',
    ...options,
  });

/** An address whose mailed link is yet to be confirmed. The browser keeps it, with the `Rest` of what it asked for. */
export class AwaitedAddress<Rest> {
  constructor(
    readonly purpose: 'register' | 'add',
    /** The page that waits, to which the mailed link's page leads back. */
    readonly path: string,
  ) {}

  /** Sends the mail to the address in the form. */
  async begin(visit: Visit, rest: Rest): Promise<void> {
    const { server } = visit;
    const asked = { email: visit.field('email').trim(), clientSecret: randomLetters(24) };
    const nextLink = visit.baseUrl + this.path;
    const sid = await requestValidation(server, { ...asked, purpose: this.purpose, ip: visit.request.ip, nextLink });
    const awaited: Awaited<Rest> = { ...asked, sid, rest };
    const sealed = server
      .service(Secrets)
      .issueTicket(`awaited address to ${this.purpose}`, awaited, WAITING_SECONDS * 1000);
    visit.setCookie(this.#cookie, sealed, WAITING_SECONDS);
  }

  /** On a phone the mail usually opens in another browser, so being in the wrong one is no error. */
  read(visit: Visit): Awaited<Rest> {
    const sealed = visit.cookie(this.#cookie) ?? '';
    const awaited = visit.server
      .service(Secrets)
      .readTicket<Awaited<Rest>>(`awaited address to ${this.purpose}`, sealed);
    if (awaited) return awaited.subject;
    const advice =
      'Switch to the app or browser in which you began, and press Continue there. After an hour, start again.';
    throw new PageError(visit.request.raw.method === 'POST' ? 400 : 200, 'Finish where you began', advice);
  }

  async status(visit: Visit): Promise<{ title: string; text: Content }> {
    const awaited = this.read(visit);
    const address = named(awaited.email);
    return (await validatedEmail(visit.server, this.purpose, awaited))
      ? { title: 'One more step', text: html`<p>${address} is confirmed. Continue to finish.</p>` }
      : {
          title: 'Check your e-mail',
          text: html`<p>A link is on its way to ${address}. Open it and confirm, then come back here.</p>`,
        };
  }

  /** Throws until the link has been confirmed. */
  async finish<Result>(visit: Visit, use: (proof: EmailProof, rest: Rest) => Promise<Result>): Promise<Result> {
    const awaited = this.read(visit);
    const proof = await validatedEmail(visit.server, this.purpose, awaited);
    if (!proof) throw forbidden('The address is not confirmed yet. Open the link in the mail first');
    const result = await use(proof, awaited.rest);
    visit.setCookie(this.#cookie, '', 0);
    return result;
  }

  get #cookie(): string {
    return `engram_${this.purpose}_address`;
  }
}
