import { addValidatedEmail, removeEmail } from '../../../ingest/deciders/identities.js';
import { forbidden } from '../../../matrix/errors.js';
import { emailAddresses } from '../../../projections/views/email-addresses.js';
import { requestValidation, validatedEmail } from '../../../services/accounts/email/validation.js';
import { Secrets } from '../../../services/context/secrets.js';
import { randomLetters } from '../../../support/random.js';
import { type Content, html } from '../html.js';
import type { Member } from '../member.js';
import { PageError } from '../page-routes.js';
import { PATHS } from '../paths.js';
import { queryOf, type Visit } from '../visit.js';
import { button, field, linkButton, named } from '../widgets.js';
import { backLink, done, linkTo, ownForm, type Part } from './part.js';

const COOKIE = 'engram_address';
const WAITING_MS = 3_600_000;

/** An address that waits for its mail to be answered. The browser keeps this, encrypted. */
interface Pending {
  readonly userId: string;
  readonly email: string;
  readonly sid: string;
  readonly clientSecret: string;
}

export async function addressSection(visit: Visit, { userId }: Member): Promise<Content> {
  const { views, settings } = visit.server;
  const addresses = (await emailAddresses.of(views, userId)).map(({ value }) => value.address);
  if (!settings.email && addresses.length === 0) return undefined;
  const rows = addresses.map(
    (email) => html`<li><div>${named(email)}</div>
      <a class="button" href="${linkTo(visit, removeAddress, { email })}" aria-label="Remove ${email}">Remove</a></li>`,
  );
  return html`<section><h2>E-mail addresses</h2>
    ${rows.length > 0 ? html`<ul class="rows">${rows}</ul>` : html`<p class="quiet">You have none.</p>`}
    ${settings.email && linkButton(linkTo(visit, addAddress), 'Add an address')}</section>`;
}

export const addAddress: Part = {
  actions: ['add_address'],
  needsFreshSignIn: true,
  async show(visit, member) {
    const value = visit.field('email');
    const email = field({
      name: 'email',
      label: 'E-mail address',
      type: 'email',
      value,
      autocomplete: 'email',
      focus: true,
    });
    return {
      title: 'Add an e-mail address',
      body: [ownForm(visit, member, email, button('Send a link')), backLink(visit)],
    };
  },
  async submit(visit, { userId }) {
    const { server } = visit;
    const asked = { email: visit.field('email').trim(), clientSecret: randomLetters(24) };
    const nextLink = `${visit.baseUrl}${PATHS.account}?${queryOf({ action: confirmAddress.actions[0] })}`;
    const sid = await requestValidation(server, { ...asked, purpose: 'add', ip: visit.request.ip, nextLink });
    const pending: Pending = { ...asked, userId, sid };
    visit.setCookie(COOKIE, server.service(Secrets).issueTicket('new address', pending, WAITING_MS), WAITING_MS / 1000);
    return visit.redirect(linkTo(visit, confirmAddress));
  },
};

function pendingOf(visit: Visit, { userId }: Member): Pending {
  const pending = visit.server.service(Secrets).readTicket<Pending>('new address', visit.cookie(COOKIE) ?? '')?.subject;
  if (pending?.userId === userId) return pending;
  const advice =
    'Go back to the browser in which you began, and press Continue there. After an hour, add the address again.';
  throw new PageError(400, 'Finish where you began', advice);
}

export const confirmAddress: Part = {
  actions: ['confirm_address'],
  async show(visit, member) {
    const pending = pendingOf(visit, member);
    const isConfirmed = (await validatedEmail(visit.server, 'add', pending)) !== undefined;
    const text = isConfirmed
      ? html`<p>${named(pending.email)} is confirmed. Continue to add it to your account.</p>`
      : html`<p>We have sent a link to ${named(pending.email)}. Open it and confirm, then come back here.</p>`;
    const body = [text, ownForm(visit, member, button('Continue')), backLink(visit)];
    return { title: isConfirmed ? 'One more step' : 'Check your e-mail', body };
  },
  async submit(visit, member) {
    const proof = await validatedEmail(visit.server, 'add', pendingOf(visit, member));
    if (!proof) throw forbidden('The address is not confirmed yet. Open the link in the mail first');
    await visit.server.submit(addValidatedEmail, { userId: member.userId, proof });
    visit.setCookie(COOKIE, '', 0);
    return done(visit, 'address-added');
  },
};

export const removeAddress: Part = {
  actions: ['remove_address'],
  needsFreshSignIn: true,
  async show(visit, member) {
    const held = await emailAddresses.of(visit.server.views, member.userId);
    const email = held.find(({ value }) => value.address === visit.query.string('email'))?.value.address;
    const body = email
      ? [
          html`<p>You will no longer be able to sign in with ${named(email)}, or to reset your password with it.</p>`,
          ownForm(visit, member, button('Remove the address', 'danger')),
        ]
      : html`<p>Your account has no such address.</p>`;
    return { title: 'Remove this address?', body: [body, backLink(visit)] };
  },
  async submit(visit, { userId }) {
    await visit.server.submit(removeEmail, { userId, email: visit.query.required('email') });
    return done(visit, 'address-removed');
  },
};
