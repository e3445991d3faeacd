import type { Thumbnail } from '../../../services/media/images.js';
import { type Html, html } from '../html.js';
import type { Member } from '../member.js';

/** It is inside the page, because fetching media takes an access token. Without one, the user's initial stands in. */
export function portrait({ userId }: Member, picture: Thumbnail | 'unseen' | undefined): Html {
  if (typeof picture !== 'object') return html`<span class="portrait" aria-hidden="true">${userId[1]}</span>`;
  return html`<img class="portrait" alt="Your picture" src="data:${picture.contentType};base64,${picture.bytes.toString('base64')}">`;
}
