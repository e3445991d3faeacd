// The specification's pages for clients that do not know a way to log in, or a stage of interactive authentication.
import {
  type AuthSession,
  openAuthSession,
  recordedStages,
  recordStage,
} from '../../services/accounts/auth-session.js';
import { reauthenticationFlows, registrationFlows, type Stage, ssoStage } from '../../services/accounts/auth-stages.js';
import { RESET_STAGES } from '../../services/accounts/oauth/consents.js';
import { nameOfProvider } from '../../services/accounts/sso/providers.js';
import { providersOf } from '../../services/accounts/sso/ties.js';
import { type Content, html } from '../html/html.js';
import { attempt, PageError, pagesOf } from '../html/page-routes.js';
import { ACCOUNT_ACTIONS, PATHS } from '../html/paths.js';
import { requireProvider, sendToProvider } from '../html/provider-visit.js';
import { stagePassed } from '../html/stage-passed.js';
import type { Visit } from '../html/visit.js';
import { credentialFields, waysIn } from '../html/ways-in.js';
import { button, field, named, problem } from '../html/widgets.js';
import { RateLimiter } from '../http/rate-limits.js';
import { defineModule } from '../modules/module.js';
import type { Reply } from '../modules/route.js';

const LOGIN = '/_matrix/static/client/login';
const STAGE = '/_matrix/client/v3/auth/:type/fallback/web';

/** What each stage that has a page asks for. */
const FIELDS = new Map<string, Content>([
  [
    'm.login.password',
    field({ name: 'password', label: 'Password', type: 'password', autocomplete: 'current-password', focus: true }),
  ],
  ['m.login.registration_token', field({ name: 'token', label: 'Registration token', focus: true })],
  [ssoStage.type, undefined],
]);

function loginPage(visit: Visit): Reply {
  const { password_login, identity_providers } = visit.server.settings;
  const query = visit.parameters;
  query.delete('loginToken');
  const redirectUrl = `${visit.baseUrl}${LOGIN}/?${query}`;
  // The script sends the form, so that the page stays, and with it the function that the app has put there.
  const form = password_login && html`<form method="post">${credentialFields(visit)}${button('Sign in')}</form>`;
  const body = html`<noscript>${problem('This page needs JavaScript.')}</noscript>
    <p id="problem" class="notice bad" role="alert" hidden></p>
    <p id="done" class="notice good" role="status" hidden>You are signed in. Go back to your app.</p>
    <div id="ways" data-login="${visit.link('/_matrix/client/v3/login')}">
      ${waysIn(identity_providers, ({ id }) => visit.link(`/_matrix/client/v3/login/sso/redirect/${id}`, { redirectUrl }), form)}
    </div>`;
  return visit.show({ title: 'Sign in', body, script: 'login.js' });
}

async function stageOf(visit: Visit<typeof STAGE>): Promise<{ session: AuthSession; stage: Stage }> {
  const { server } = visit;
  const session = openAuthSession(server, visit.query.string('session') ?? '');
  if (!session) throw new PageError(400, 'This request has expired', 'Close this page, and start again from your app.');
  const { userId } = session;
  const flows = userId === undefined ? registrationFlows(server) : await reauthenticationFlows(server, userId);
  const stage = flows.flat().find(({ type }) => type === visit.request.params.type && FIELDS.has(type));
  if (stage) return { session, stage };
  throw new PageError(404, 'This step cannot be done here', 'Close this page, and choose another way in your app.');
}

async function stagePage(visit: Visit<typeof STAGE>, advice?: string, status?: number): Promise<Reply> {
  const { session, stage } = await stageOf(visit);
  const { userId, operation } = session;
  const providers = stage === ssoStage && userId !== undefined ? await providersOf(visit.server, userId) : undefined;
  const buttons = providers?.map((provider) =>
    button(`Confirm with ${nameOfProvider(provider)}`, 'primary', provider.id),
  );
  const body = [
    problem(advice),
    html`<p>You are about to ${named(operation)}${userId && html` as ${named(userId)}`}.</p>`,
    userId && html`<p>If you did not ask for this, close this page: someone else may be using your account.</p>`,
    visit.form(visit.link(visit.here), FIELDS.get(stage.type), buttons ?? button('Continue')),
  ];
  return visit.show({
    title: userId ? 'Confirm that it is you' : 'Create an account',
    body,
    status,
    leaves: !!providers,
  });
}

export default defineModule((scope) => {
  const { server } = scope;
  const pages = pagesOf(scope);

  pages.get(LOGIN, loginPage);
  pages.get(STAGE, (visit) =>
    server.settings.oauth && RESET_STAGES.includes(visit.request.params.type)
      ? visit.redirect(visit.link(PATHS.account, { action: ACCOUNT_ACTIONS.reset[0] }))
      : stagePage(visit),
  );

  pages.post(STAGE, async (visit) => {
    const { session, stage } = await stageOf(visit);
    const { check, type } = stage;
    if (!check) {
      const confirms = { ...session, params: undefined, passwordHash: undefined };
      return sendToProvider(visit, requireProvider(visit, visit.field('choice')), { confirms }, true);
    }
    const [{ userId }, { ip }] = [session, visit.request];
    const auth = { user: userId ?? '', password: visit.field('password'), token: visit.field('token').trim() };
    return attempt(
      async () => {
        server.service(RateLimiter).take(userId ? 'login' : 'registration', ip);
        const proof = await check({ server, auth, userId, ip });
        if (!(await recordedStages(server, session)).has(type)) await recordStage(server, session, type, proof);
        return stagePassed(visit);
      },
      (advice, status) => stagePage(visit, advice, status),
    );
  });
});
