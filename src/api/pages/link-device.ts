import {
  answerDevice,
  type DeviceRequest,
  isAnswered,
  openDeviceRequest,
  sealDeviceRequest,
  WaitingDevices,
} from '../../services/accounts/oauth/device-grant.js';
import { facts, powersOf, takeoverWarning } from '../html/consent.js';
import { html } from '../html/html.js';
import { askToSignIn, type Member, memberForm, memberOf, signedInAs } from '../html/member.js';
import { PageError, pagesOf, requireOAuth } from '../html/page-routes.js';
import { PATHS } from '../html/paths.js';
import type { Visit } from '../html/visit.js';
import { button, field, named, problem, success } from '../html/widgets.js';
import { RateLimiter } from '../http/rate-limits.js';
import { defineModule } from '../modules/module.js';
import type { Reply } from '../modules/route.js';

const UNKNOWN = 'That code is not known, or has expired. Check it and try again, or get a new one on the device.';

function codePage(visit: Visit, member: Member, typed?: string): Reply {
  const body = [
    problem(typed !== undefined && UNKNOWN),
    html`<p>Enter the code that the other device shows.</p>
      <form method="get" action="${visit.link(PATHS.link)}">
        ${field({ name: 'user_code', label: 'Code', value: typed, focus: true })}${button('Continue')}
      </form>`,
    signedInAs(visit, member, PATHS.link),
  ];
  return visit.show({ title: 'Link a device', body, status: typed === undefined ? 200 : 400 });
}

async function consentPage(visit: Visit, member: Member, request: DeviceRequest): Promise<Reply> {
  const action = visit.link(PATHS.link, { request: sealDeviceRequest(visit.server, request) });
  const body = [
    html`<p class="code">${request.userCode}</p>
      <p>A device that calls itself ${named(request.clientName)} wants to use your account. Allow it only if it is in
      front of you. If someone sent you this link or code, cancel.</p>`,
    facts({ 'Says it is from': request.clientHost, 'IP address': request.ip, 'Device ID': request.deviceId }),
    await takeoverWarning(visit, member, request.deviceId),
    powersOf(member),
    memberForm(visit, member, action, button('Allow', 'primary', 'allow'), button('Cancel', 'plain', 'deny')),
    signedInAs(visit, member, visit.here),
  ];
  return visit.show({ title: 'Allow this device?', body });
}

async function checkUnanswered({ server }: Visit, request: DeviceRequest): Promise<void> {
  if (!(await isAnswered(server, request))) return;
  throw new PageError(400, 'This code has been used', 'If the device is not signed in, get a new code on it.');
}

export default defineModule((scope) => {
  const { server } = scope;
  const pages = pagesOf(scope);

  pages.get(PATHS.link, async (visit) => {
    requireOAuth(visit);
    const member = await memberOf(visit);
    if (!member) return askToSignIn(visit, visit.here);
    const typed = visit.query.string('user_code');
    let request = openDeviceRequest(server, visit.query.string('request') ?? '');
    if (!request && typed !== undefined) {
      // The code is short, so guessing must be slow.
      server.service(RateLimiter).take('login', member.userId);
      request = server.service(WaitingDevices).find(typed)?.request;
    }
    if (!request) return codePage(visit, member, typed);
    await checkUnanswered(visit, request);
    return consentPage(visit, member, request);
  });

  pages.post(PATHS.link, async (visit) => {
    requireOAuth(visit);
    const member = await memberOf(visit);
    if (!member) return askToSignIn(visit, visit.here);
    const request = openDeviceRequest(server, visit.query.string('request') ?? '');
    if (!request) return codePage(visit, member, '');
    await checkUnanswered(visit, request);
    const granted = visit.field('choice') === 'allow';
    await answerDevice(server, request, member.userId, granted);
    if (!granted)
      return visit.show({ title: 'Device refused', body: html`<p>It has no access. You can close this page.</p>` });
    return visit.show({ title: 'Device allowed', body: success('Go back to the device. You can close this page.') });
  });
});
