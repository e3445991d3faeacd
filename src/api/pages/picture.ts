import { forbidden, invalidParam, MatrixError } from '../../matrix/errors.js';
import { pictureOf, setPicture } from '../../services/accounts/picture.js';
import { changeProfile } from '../../services/accounts/profiles.js';
import { backLink, done, ownForm } from '../html/account/part.js';
import { portrait } from '../html/account/picture.js';
import { html } from '../html/html.js';
import { askToSignIn, type Member, memberOf } from '../html/member.js';
import { attempt, pagesOf } from '../html/page-routes.js';
import { PATHS } from '../html/paths.js';
import type { Visit } from '../html/visit.js';
import { button, hidden, problem } from '../html/widgets.js';
import { defineModule } from '../modules/module.js';
import type { Reply } from '../modules/route.js';

const MAX_MIB = 16;
/** A phone converts its own formats when they are not in the list. */
const TYPES = 'image/jpeg,image/png,image/webp,image/gif';

async function picturePage(visit: Visit, member: Member, advice?: string, status?: number): Promise<Reply> {
  const picture = await pictureOf(visit.server, member.userId);
  const chooser = html`<div class="field">
    <label for="picture">New picture</label>
    <input id="picture" name="picture" type="file" accept="${TYPES}" required aria-describedby="picture-hint">
    <small id="picture-hint">JPEG, PNG, WebP or GIF, up to ${MAX_MIB} MB. It is cropped to a square, and details such as
      where it was taken are removed. Anyone can see it.</small>
  </div>`;
  const body = [
    problem(advice),
    html`<p>${portrait(member, picture)}</p>`,
    picture === 'unseen' && html`<p class="quiet">Your present picture cannot be shown here.</p>`,
    visit.formWithFile(visit.link(PATHS.picture), hidden('member', member.userId), chooser, button('Use this picture')),
    picture && ownForm(visit, member, button('Remove my picture', 'danger', 'remove')),
    backLink(visit),
  ];
  return visit.show({ title: 'Your picture', body, status });
}

async function change(visit: Visit, { userId, account }: Member): Promise<Reply> {
  if (account.suspended) throw forbidden('You cannot do this while your account is suspended');
  if (visit.field('choice') === 'remove') {
    await changeProfile(visit.server, userId, 'avatar_url', undefined);
    return done(visit, 'picture-removed');
  }
  const file = visit.file('picture');
  if (!file) throw invalidParam('Choose a file first');
  await setPicture(visit.server, userId, file).catch((error) => {
    const isUnreadable = error instanceof MatrixError && error.status === 400;
    throw isUnreadable ? invalidParam('That file is not a picture that can be read. Try a JPEG or a PNG') : error;
  });
  return done(visit, 'picture');
}

export default defineModule((scope) => {
  const pages = pagesOf(scope, MAX_MIB * 1024 * 1024);
  const withMember = (handle: (visit: Visit, member: Member) => Promise<Reply>) => async (visit: Visit) => {
    const member = await memberOf(visit);
    return member ? handle(visit, member) : askToSignIn(visit, PATHS.account);
  };
  pages.get(PATHS.picture, withMember(picturePage));
  pages.post(
    PATHS.picture,
    withMember((visit, member) =>
      attempt(
        () => change(visit, member),
        (advice, status) => picturePage(visit, member, advice, status),
      ),
    ),
    'registration',
  );
});
