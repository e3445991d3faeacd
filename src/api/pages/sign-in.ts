import { proveByPassword } from '../../services/accounts/login.js';
import { html } from '../html/html.js';
import { memberOf, nextOf, signIn, signOut } from '../html/member.js';
import { attempt, pagesOf } from '../html/page-routes.js';
import { PATHS } from '../html/paths.js';
import type { Visit } from '../html/visit.js';
import { credentialFields, identifierOf, waysIn } from '../html/ways-in.js';
import { button, problem } from '../html/widgets.js';
import { RateLimiter } from '../http/rate-limits.js';
import { defineModule } from '../modules/module.js';
import type { Reply } from '../modules/route.js';

async function signInPage(visit: Visit, advice?: string, status?: number): Promise<Reply> {
  const { password_login, identity_providers, registration, email } = visit.server.settings;
  const [next, again] = [nextOf(visit), visit.query.string('again')];
  const username = visit.field('username') || visit.query.string('username');
  const form = password_login && [
    visit.form(visit.link(PATHS.signIn, { next, again }), credentialFields(visit, username), button('Sign in')),
    email && html`<p class="aside"><a href="${visit.link(PATHS.forgot, { next })}">Forgotten your password?</a></p>`,
    registration !== 'closed' &&
      html`<p class="aside">New here? <a href="${visit.link(PATHS.signUp, { next })}">Create an account</a></p>`,
  ];
  const isShut = !password_login && identity_providers.length === 0;
  const body = [
    problem(isShut ? 'This server offers no way to sign in. Ask its administrator.' : advice),
    again !== undefined &&
      (await memberOf(visit)) &&
      html`<p>Sign in again to go on.${identity_providers.length > 0 && ' If a provider sends you straight back here, sign out there first.'}</p>`,
    waysIn(identity_providers, ({ id }) => visit.link(`${PATHS.provider}/${id}`, { next, again }), form),
  ];
  return visit.show({ title: 'Sign in', body, status });
}

export default defineModule((scope) => {
  const { server } = scope;
  const pages = pagesOf(scope);

  pages.get(PATHS.signIn, (visit) => signInPage(visit));

  pages.post(PATHS.signIn, (visit) =>
    attempt(
      async () => {
        const { ip } = visit.request;
        server.service(RateLimiter).take('login', ip);
        const login = { identifier: identifierOf(visit.field('username').trim()), password: visit.field('password') };
        const { userId, passwordPosition } = await proveByPassword(server, login, ip);
        await signIn(visit, userId, { passwordPosition });
        return visit.redirect(visit.link(nextOf(visit)));
      },
      (advice, status) => signInPage(visit, advice, status),
    ),
  );

  pages.post(PATHS.signOut, async (visit) => {
    await signOut(visit);
    return visit.redirect(visit.link(PATHS.signIn, { next: nextOf(visit), again: 'true' }));
  });
});
