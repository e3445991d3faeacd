import { nameOfClient } from '../../services/accounts/oauth/clients.js';
import {
  type Authorization,
  answerUrl,
  authorizationOf,
  type Callback,
  callbackOf,
  issueCode,
} from '../../services/accounts/oauth/code-grant.js';
import { OAuthError } from '../../services/accounts/oauth/errors.js';
import { destinationOf, facts, mayRedirectUnasked, powersOf, takeoverWarning } from '../html/consent.js';
import { html } from '../html/html.js';
import { askToSignIn, type Member, memberForm, memberOf, signedInAs } from '../html/member.js';
import { PageError, pagesOf, requireOAuth } from '../html/page-routes.js';
import { issuerAt, PATHS } from '../html/paths.js';
import type { Visit } from '../html/visit.js';
import { button, linkButton, named, problem } from '../html/widgets.js';
import { defineModule } from '../modules/module.js';
import type { Reply } from '../modules/route.js';

interface Asked {
  readonly callback: Callback;
  readonly authorization: Authorization;
  /** This request again, without what signing in will have satisfied. */
  readonly next: string;
}

const BAD_REQUEST = 'The app cannot sign you in';

const errorUrl = (visit: Visit, callback: Callback, error: OAuthError): string =>
  answerUrl(callback, issuerAt(visit.baseUrl), error.toJSON());

function refuse(visit: Visit, callback: Callback, error: OAuthError): Reply {
  const [target, url] = [new URL(callback.redirectUri), errorUrl(visit, callback, error)];
  if (mayRedirectUnasked(visit, target)) return visit.redirect(url);
  const body = [
    problem(`${error.message}.`),
    html`<p>Start again from the app. If this keeps happening, tell its makers.</p>`,
    linkButton(url, `Return to ${destinationOf(target)}`),
  ];
  return visit.show({ title: BAD_REQUEST, body, status: 400 });
}

/** Both the page and its form carry the whole request in their URL, and it is checked each time. */
const withRequest = (handle: (visit: Visit, asked: Asked) => Promise<Reply>) => (visit: Visit) => {
  requireOAuth(visit);
  const query = visit.parameters;
  let callback: Callback | undefined;
  try {
    callback = callbackOf(visit.server, query);
    const authorization = authorizationOf(callback, query);
    for (const name of ['prompt', 'max_age', 'login_hint']) query.delete(name);
    return handle(visit, { callback, authorization, next: `${PATHS.authorize}?${query}` });
  } catch (error) {
    if (!(error instanceof OAuthError)) throw error;
    if (callback) return refuse(visit, callback, error);
    throw new PageError(400, BAD_REQUEST, `${error.message}. Start again from the app.`);
  }
};

async function consentPage(visit: Visit, member: Member, { callback, authorization, next }: Asked): Promise<Reply> {
  const { client, redirectUri } = callback;
  const documents = Object.entries({ 'Terms of service': client.termsUri, 'Privacy policy': client.policyUri })
    .filter(([, uri]) => uri)
    .map(
      ([label, uri], index) =>
        html`${index > 0 && ' · '}<a href="${uri}" target="_blank" rel="noreferrer">${label}</a>`,
    );
  const body = [
    html`<p>An app that calls itself ${named(nameOfClient(client))} wants to use your account. Allow it only if you have just asked to sign in there.</p>`,
    facts({ 'Leads to': destinationOf(new URL(redirectUri)), About: documents.length > 0 && documents }),
    await takeoverWarning(visit, member, authorization.deviceId),
    powersOf(member),
    memberForm(visit, member, visit.link(next), button('Allow', 'primary', 'allow'), button('Cancel', 'plain', 'deny')),
    signedInAs(visit, member, next),
  ];
  return visit.show({ title: 'Allow access?', body, leaves: true });
}

export default defineModule((scope) => {
  const pages = pagesOf(scope);

  pages.get(
    PATHS.authorize,
    withRequest(async (visit, asked) => {
      const { prompts, maxAgeMs } = asked.authorization;
      if (prompts.includes('create')) return visit.redirect(visit.link(PATHS.signUp, { next: asked.next }));
      const hinted = /^mxid:(.+)/.exec(visit.query.string('login_hint') ?? '')?.[1];
      const member = await memberOf(visit);
      const isOther = member !== undefined && hinted !== undefined && hinted !== member.userId;
      const again = prompts.includes('login') || Date.now() - (member?.signedInMs ?? 0) >= maxAgeMs || isOther;
      return member && !again ? consentPage(visit, member, asked) : askToSignIn(visit, asked.next, again, hinted);
    }),
  );

  pages.post(
    PATHS.authorize,
    withRequest(async (visit, { callback, authorization, next }) => {
      const member = await memberOf(visit);
      if (!member) return askToSignIn(visit, next);
      if (visit.field('choice') !== 'allow') {
        return visit.redirect(errorUrl(visit, callback, new OAuthError('access_denied', 'The user has refused')));
      }
      const code = issueCode(visit.server, callback, authorization, member);
      return visit.redirect(answerUrl(callback, issuerAt(visit.baseUrl), { code }));
    }),
  );
});
