import { forbidden } from '../../../matrix/errors.js';
import { asString } from '../../../matrix/json.js';
import { pictureOf } from '../../../services/accounts/picture.js';
import { changeProfile, localProfile } from '../../../services/accounts/profiles.js';
import { nameOfProvider } from '../../../services/accounts/sso/providers.js';
import { providersOf } from '../../../services/accounts/sso/ties.js';
import { type Content, html } from '../html.js';
import { signedInAs } from '../member.js';
import { ACCOUNT_ACTIONS, PATHS } from '../paths.js';
import { button, field, linkButton } from '../widgets.js';
import { addressSection } from './addresses.js';
import { done, linkTo, ownForm, type Part } from './part.js';
import { portrait } from './picture.js';
import { deactivation, hasPassword, password, reset } from './security.js';
import { sessionRows, sessions, sessionsOf } from './sessions.js';

const SESSIONS_SHOWN = 5;

const row = (title: string, text: string, action?: Content): Content =>
  html`<li><div><strong>${title}</strong><small>${text}</small></div>${action}</li>`;

export const overview: Part = {
  actions: ACCOUNT_ACTIONS.profile,
  async show(visit, member) {
    const { server } = visit;
    const [profile, picture, devices, providers, addresses] = await Promise.all([
      localProfile(server, member.userId),
      pictureOf(server, member.userId),
      sessionsOf(visit, member),
      providersOf(server, member.userId),
      addressSection(visit, member),
    ]);
    const hint = 'Others see this beside your messages.';
    const name = field({
      name: 'name',
      label: 'Display name',
      value: asString(profile.displayname),
      autocomplete: 'nickname',
      optional: true,
      hint,
    });
    const body = html`${signedInAs(visit, member, PATHS.account, 'Sign out')}
      <section><h2>Profile</h2>
        <p class="beside">${portrait(member, picture)}${linkButton(visit.link(PATHS.picture), picture ? 'Change picture' : 'Add a picture')}</p>
        ${ownForm(visit, member, name, button('Save'))}</section>
      ${addresses}
      <section><h2>Sessions</h2>
        ${sessionRows(visit, devices.slice(0, SESSIONS_SHOWN))}
        ${devices.length > SESSIONS_SHOWN && linkButton(linkTo(visit, sessions), `Show all ${devices.length}`)}
        ${server.settings.oauth && linkButton(visit.link(PATHS.link), 'Link a device')}
      </section>
      <section><h2>Security</h2><ul class="rows">
        ${providers.map((provider) => row(nameOfProvider(provider), 'You can sign in through this provider.'))}
        ${hasPassword(visit, member) && row('Password', 'For this page and your apps.', linkButton(linkTo(visit, password), 'Change'))}
        ${row('Cross-signing identity', 'For when your recovery key is lost.', linkButton(linkTo(visit, reset), 'Reset'))}
        ${row('Account', 'Close it for good.', linkButton(linkTo(visit, deactivation), 'Deactivate', 'danger'))}
      </ul></section>`;
    return { title: 'Your account', body, wide: true };
  },
  async submit(visit, { userId, account }) {
    if (account.suspended) throw forbidden('You cannot do this while your account is suspended');
    await changeProfile(visit.server, userId, 'displayname', visit.field('name').trim());
    return done(visit, 'name');
  },
};
