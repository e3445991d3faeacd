import { setPassword } from '../../../ingest/deciders/accounts.js';
import { forbidden } from '../../../matrix/errors.js';
import { localpartOf } from '../../../matrix/identifiers.js';
import { deactivate } from '../../../services/accounts/deactivation.js';
import { allowCrossSigningReset, RESET_MINUTES } from '../../../services/accounts/oauth/consents.js';
import { Passwords } from '../../../services/accounts/passwords.js';
import { html } from '../html.js';
import { type Member, signIn } from '../member.js';
import { PageError } from '../page-routes.js';
import { ACCOUNT_ACTIONS } from '../paths.js';
import { stagePassed } from '../stage-passed.js';
import type { Visit } from '../visit.js';
import { newPasswordField } from '../ways-in.js';
import { button, checkbox, field, named, success } from '../widgets.js';
import { backLink, done, ownForm, type Part } from './part.js';

export const hasPassword = ({ server }: Visit, { passwordPosition }: Member): boolean =>
  server.settings.password_login && passwordPosition !== undefined;

export const password: Part = {
  actions: ['password'],
  async show(visit, member) {
    if (!hasPassword(visit, member)) {
      throw new PageError(
        403,
        'You have no password here',
        'You sign in through an identity provider. Change it there.',
      );
    }
    const form = ownForm(
      visit,
      member,
      // Tells a password manager whose password this is.
      html`<input type="text" autocomplete="username" value="${localpartOf(member.userId)}" hidden>`,
      field({
        name: 'current',
        label: 'Current password',
        type: 'password',
        autocomplete: 'current-password',
        focus: true,
      }),
      newPasswordField(visit, 'password', 'New password'),
      checkbox('sign_out', 'Sign out all my apps. Do this if someone else may know the old password.'),
      button('Change password'),
    );
    return { title: 'Change your password', body: [form, backLink(visit)] };
  },
  async submit(visit, { userId }) {
    const { server } = visit;
    const passwords = server.service(Passwords);
    if (!(await passwords.check(userId, visit.field('current'), visit.request.ip))) {
      throw forbidden('The current password is wrong');
    }
    const passwordHash = await passwords.hash(visit.field('password'));
    await server.submit(setPassword, { userId, passwordHash, logOut: visit.field('sign_out') !== '' });
    await signIn(visit, userId);
    return done(visit, 'password');
  },
};

export const reset: Part = {
  actions: ACCOUNT_ACTIONS.reset,
  needsFreshSignIn: true,
  async show(visit, member) {
    const body = [
      html`<p>This lets an app replace the cross-signing keys of ${named(member.userId)}. Do it only if you have lost your recovery key and every verified device.</p>
        <ul>
          <li>Your contacts will see that your identity has changed.</li>
          <li>You will have to verify your devices again.</li>
          <li>You may lose your old encrypted messages.</li>
        </ul>`,
      ownForm(visit, member, button('Allow the reset', 'danger')),
      backLink(visit),
    ];
    return { title: 'Reset your identity?', body };
  },
  async submit(visit, { userId }) {
    await allowCrossSigningReset(visit.server, userId);
    return stagePassed(visit, `Go back to your app, and finish the reset within ${RESET_MINUTES} minutes.`);
  },
};

export const deactivation: Part = {
  actions: ACCOUNT_ACTIONS.deactivate,
  needsFreshSignIn: true,
  async show(visit, member) {
    const body = [
      html`<p>${named(member.userId)} will be signed out everywhere and leave all rooms. You cannot undo this, and nobody can take the name again. Messages that others have received stay with them.</p>`,
      ownForm(
        visit,
        member,
        checkbox('erase', 'Also erase my profile, and hide my messages from people who join later'),
        checkbox('sure', 'I understand that this is for good'),
        button('Deactivate my account', 'danger'),
      ),
      backLink(visit),
    ];
    return { title: 'Deactivate your account?', body };
  },
  async submit(visit, { userId }) {
    if (!visit.field('sure')) throw forbidden('Tick the second box to go on');
    await deactivate(visit.server, userId, visit.field('erase') !== '');
    return visit.show({
      title: 'Account deactivated',
      body: success('Your account is closed. You can close this page.'),
    });
  },
};
