import type { Reply } from '../../modules/route.js';
import { type Content, html } from '../html.js';
import { type Member, memberForm } from '../member.js';
import { PATHS } from '../paths.js';
import type { Parameters, Visit } from '../visit.js';

/** A page of the account, chosen by `?action=`. */
export interface Part {
  /** The first is the name that links use. */
  readonly actions: readonly [string, ...string[]];
  /** Someone at a browser that was left signed in must not be able to do this. */
  readonly needsFreshSignIn?: boolean;
  /** Throws if signing in would be in vain. */
  beforeSignIn?(visit: Visit): void;
  show(visit: Visit, member: Member): Promise<{ title: string; body: Content; wide?: boolean }>;
  /** A `MatrixError` shows the page again, with its message. */
  submit?(visit: Visit, member: Member): Promise<Reply>;
}

/** Links carry one of these names and never a text, which anyone could choose. */
export const NEWS = {
  name: 'Your display name has been saved.',
  picture: 'Your picture has been saved.',
  'picture-removed': 'Your picture has been removed.',
  password: 'Your password has been changed.',
  'signed-out': 'That session has been signed out.',
  'address-added': 'The address has been added.',
  'address-removed': 'The address has been removed.',
} as const;

export const linkTo = (visit: Visit, { actions }: Pick<Part, 'actions'>, parameters?: Parameters): string =>
  visit.link(PATHS.account, { action: actions[0], ...parameters });

export const done = (visit: Visit, news: keyof typeof NEWS): Reply =>
  visit.redirect(visit.link(PATHS.account, { done: news }));

/** A form that is sent to the part that shows it. */
export const ownForm = (visit: Visit, member: Member, ...content: readonly Content[]): Content =>
  memberForm(visit, member, visit.link(visit.here), content);

export const backLink = (visit: Visit): Content =>
  html`<p class="aside"><a href="${visit.link(PATHS.account)}">Back to your account</a></p>`;
