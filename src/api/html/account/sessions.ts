import { removeDevices } from '../../../ingest/deciders/sessions.js';
import { type DeviceInfo, listDevices } from '../../../services/accounts/devices.js';
import { facts } from '../consent.js';
import { type Content, html } from '../html.js';
import type { Member } from '../member.js';
import { ACCOUNT_ACTIONS } from '../paths.js';
import type { Visit } from '../visit.js';
import { button, named } from '../widgets.js';
import { backLink, done, linkTo, ownForm, type Part } from './part.js';

function lastSeen({ last_seen_ts: timeMs }: DeviceInfo): string | undefined {
  if (!timeMs) return undefined;
  return `${new Date(timeMs).toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'short', timeZone: 'UTC' })} UTC`;
}

/** The most recently used come first. */
export const sessionsOf = async ({ server }: Visit, { userId }: Member): Promise<DeviceInfo[]> =>
  (await listDevices(server, userId)).sort((a, b) => (b.last_seen_ts ?? 0) - (a.last_seen_ts ?? 0));

export function sessionRows(visit: Visit, devices: readonly DeviceInfo[]): Content {
  if (devices.length === 0) return html`<p class="quiet">No app is signed in.</p>`;
  const rows = devices.map((device) => {
    const { device_id } = device;
    const name = device.display_name ?? device_id;
    const details = [device_id, lastSeen(device)].filter(Boolean).join(' · ');
    return html`<li><div>${named(name)}<small>${details}</small></div>
      <a class="button" href="${linkTo(visit, session, { device_id })}" aria-label="View ${name}">View</a></li>`;
  });
  return html`<ul class="rows">${rows}</ul>`;
}

export const sessions: Part = {
  actions: ACCOUNT_ACTIONS.sessions,
  async show(visit, member) {
    return {
      title: 'Your sessions',
      body: [sessionRows(visit, await sessionsOf(visit, member)), backLink(visit)],
      wide: true,
    };
  },
};

export const session: Part = {
  actions: [...ACCOUNT_ACTIONS.session, ...ACCOUNT_ACTIONS.endSession],
  async show(visit, member) {
    const deviceId = visit.query.string('device_id');
    if (deviceId === undefined) return sessions.show(visit, member);
    const device = (await sessionsOf(visit, member)).find(({ device_id }) => device_id === deviceId);
    if (!device) {
      const body = html`<p>${named(member.userId)} has no such session. It may have been signed out already.</p>`;
      return { title: 'Session not found', body: [body, backLink(visit)] };
    }
    const body = [
      facts({
        Name: device.display_name && named(device.display_name),
        'Device ID': deviceId,
        'Last active': lastSeen(device),
        'IP address': device.last_seen_ip,
        Software: device.last_seen_user_agent,
      }),
      html`<p>Signing out removes the session's keys. Encrypted messages that are in no backup and on no other device are lost.</p>`,
      ownForm(visit, member, button('Sign out this session', 'danger')),
      backLink(visit),
    ];
    return { title: 'Session', body };
  },
  async submit(visit, { userId }) {
    await visit.server.submit(removeDevices, { userId, deviceIds: [visit.query.required('device_id')] });
    return done(visit, 'signed-out');
  },
};
