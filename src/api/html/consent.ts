import { isLoopback } from '../../config/sign-in.js';
import { devices } from '../../projections/views/accounts.js';
import { type Content, type Html, html } from './html.js';
import type { Member } from './member.js';
import type { Visit } from './visit.js';
import { named } from './widgets.js';

export const facts = (rows: Readonly<Record<string, Content>>): Html =>
  html`<dl class="facts">${Object.entries(rows).map(([name, value]) => !!value && html`<dt>${name}</dt><dd>${value}</dd>`)}</dl>`;

export const powersOf = ({ account }: Member): Html => html`<p>It will be able to:</p>
  <ul>
    <li>read and send messages as you</li>
    <li>see and change your profile and rooms</li>
    ${account.admin && html`<li>administer this server, as you do</li>`}
  </ul>`;

/** A client chooses its device's ID, and may choose one that is in use. */
export async function takeoverWarning({ server }: Visit, { userId }: Member, deviceId: string): Promise<Content> {
  const device = await server.views.get(devices, [userId, deviceId]);
  return device && html`<p>It takes the place of your session ${named(device.displayName ?? deviceId)}.</p>`;
}

const isWebsite = (url: URL): boolean => /^https?:$/.test(url.protocol) && !isLoopback(url);

/** Where a redirect leads, in the words that tell a person most. Unlike an app's name, it cannot be made up. */
export function destinationOf(url: URL): string {
  if (isWebsite(url)) return url.host;
  return isLoopback(url) && /^https?:$/.test(url.protocol)
    ? `an app on this device (${url.host})`
    : `the app ${url.protocol.slice(0, -1)}`;
}

/** Whether the operator lists the URL, or a folder above it, in `trusted_client_urls`. */
export function isTrusted({ server }: Visit, url: URL): boolean {
  return server.settings.trusted_client_urls.some((text) => {
    const { protocol, host, pathname } = new URL(text);
    const isInside = `${url.pathname}/`.startsWith(pathname.replace(/\/?$/, '/'));
    return url.protocol === protocol && url.host === host && isInside;
  });
}

/** Anyone can register a website, so sending people to one unasked would lend it this server's good name. */
export const mayRedirectUnasked = (visit: Visit, url: URL): boolean => !isWebsite(url) || isTrusted(visit, url);
