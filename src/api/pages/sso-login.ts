// `m.login.sso`: the client sends the browser here, and gets it back with a login token.
import { newLoginToken } from '../../services/accounts/login.js';
import { destinationOf, isTrusted, powersOf } from '../html/consent.js';
import { html } from '../html/html.js';
import { askToSignIn, type Member, memberForm, memberOf, signedInAs } from '../html/member.js';
import { PageError, pagesOf } from '../html/page-routes.js';
import { PATHS } from '../html/paths.js';
import { requireProvider, sendToProvider } from '../html/provider-visit.js';
import { queryOf, type Visit } from '../html/visit.js';
import { button, named } from '../html/widgets.js';
import { defineModule } from '../modules/module.js';
import { Reply } from '../modules/route.js';

const REDIRECT = '/_matrix/client/v3/login/sso/redirect';
/** These run or show content of their own, and lead to no app. */
const BARRED_SCHEMES = /^(javascript|vbscript|data|blob|file|filesystem|about|view-source):$/;

const isOffered = ({ server: { settings } }: Visit): boolean =>
  settings.oauth || settings.identity_providers.length > 0;

function targetOf(visit: Visit): URL {
  if (!isOffered(visit)) {
    throw new PageError(404, 'This server has no single sign-on', 'Go back to your app, and sign in with a password.');
  }
  const url = URL.parse(visit.query.string('redirectUrl') ?? '');
  if (url && !BARRED_SCHEMES.test(url.protocol) && !url.username && !url.password) return url;
  throw new PageError(
    400,
    'The app cannot sign you in',
    'It gave no usable redirectUrl to return to. Tell its makers.',
  );
}

function start(visit: Visit, providerId?: string): Reply | Promise<Reply> {
  // No browser is sent here then. Programs that probe for single sign-on read the protocol's error.
  if (!isOffered(visit)) {
    const errcode = providerId === undefined ? 'M_UNRECOGNIZED' : 'M_NOT_FOUND';
    return new Reply(404, { errcode, error: 'This server has no single sign-on' });
  }
  const { oauth, password_login, identity_providers: providers } = visit.server.settings;
  const next = `${PATHS.handOver}?${queryOf({ redirectUrl: targetOf(visit).href })}`;
  // With OAuth on, clients offer only this way in, so it has to lead to passwords too.
  const only = providers.length === 1 && !(oauth && password_login) ? providers[0] : undefined;
  const provider = providerId === undefined ? only : requireProvider(visit, providerId);
  if (!provider) {
    const action = visit.query.string('action') ?? visit.query.string('org.matrix.msc3824.action');
    return visit.redirect(visit.link(action === 'register' ? PATHS.signUp : PATHS.signIn, { next }), 302);
  }
  // The provider sends the browser back to the public address, so the cookie has to be set there.
  const host = URL.parse(`http://${visit.request.raw.headers.host}`)?.hostname;
  if (host === URL.parse(visit.baseUrl)?.hostname) return sendToProvider(visit, provider, { next }, false);
  return visit.redirect(`${visit.baseUrl}${PATHS.provider}/${provider.id}?${queryOf({ next })}`, 302);
}

function handOver(visit: Visit, member: Member, target: URL): Reply {
  // The client's own parameters keep their spelling.
  const kept = target.search
    .slice(1)
    .split('&')
    .filter((pair) => pair && !new URLSearchParams(pair).has('loginToken'));
  target.search = [...kept, `loginToken=${newLoginToken(visit.server, member).login_token}`].join('&');
  return visit.redirect(target.href);
}

export default defineModule((scope) => {
  const pages = pagesOf(scope);

  pages.get(REDIRECT, (visit) => start(visit));
  pages.get(`${REDIRECT}/:idpId`, (visit) => start(visit, visit.request.params.idpId));

  pages.get(PATHS.handOver, async (visit) => {
    const [target, member] = [targetOf(visit), await memberOf(visit)];
    if (!member) return askToSignIn(visit, visit.here);
    if (isTrusted(visit, target)) return handOver(visit, member, target);
    const body = [
      html`<p>You are about to let ${named(destinationOf(target))} use your account. Continue only if you have just asked to sign in there. Otherwise close this page.</p>`,
      powersOf(member),
      memberForm(visit, member, visit.link(visit.here), button('Continue')),
      signedInAs(visit, member, visit.here),
    ];
    return visit.show({ title: 'Allow access?', body, leaves: true });
  });

  pages.post(PATHS.handOver, async (visit) => {
    const [target, member] = [targetOf(visit), await memberOf(visit)];
    return member ? handOver(visit, member, target) : askToSignIn(visit, visit.here);
  });
});
