import { addValidatedEmail, removeEmail } from '../../../ingest/deciders/identities.js';
import { forbidden } from '../../../matrix/errors.js';
import { emailAddresses } from '../../../projections/views/email-addresses.js';
import { AwaitedAddress, addressField } from '../awaited-address.js';
import { type Content, html } from '../html.js';
import type { Member } from '../member.js';
import { PATHS } from '../paths.js';
import type { Visit } from '../visit.js';
import { button, linkButton, named } from '../widgets.js';
import { backLink, done, linkTo, ownForm, type Part } from './part.js';

const CONFIRM = 'confirm_address';
const awaited = new AwaitedAddress<{ userId: string }>('add', `${PATHS.account}?action=${CONFIRM}`);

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
    const form = ownForm(visit, member, addressField(visit, { focus: true }), button('Send a link'));
    return { title: 'Add an e-mail address', body: [form, backLink(visit)] };
  },
  async submit(visit, { userId, account }) {
    if (account.suspended) throw forbidden('You cannot do this while your account is suspended');
    await awaited.begin(visit, { userId });
    return visit.redirect(linkTo(visit, confirmAddress));
  },
};

export const confirmAddress: Part = {
  actions: [CONFIRM],
  beforeSignIn: (visit) => void awaited.read(visit),
  async show(visit, member) {
    const { title, text } = await awaited.status(visit);
    return { title, body: [text, ownForm(visit, member, button('Continue')), backLink(visit)] };
  },
  submit: (visit, { userId }) =>
    awaited.finish(visit, async (proof, asker) => {
      if (asker.userId !== userId) throw forbidden(`Sign in as ${asker.userId}, who asked to add this address`);
      await visit.server.submit(addValidatedEmail, { userId, proof });
      return done(visit, 'address-added');
    }),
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
