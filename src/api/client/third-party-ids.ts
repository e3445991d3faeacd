import { Type } from '@sinclair/typebox';
import { notConfirmed } from '../../ingest/accounts/email-proofs.js';
import { addValidatedEmail, removeEmail } from '../../ingest/deciders/identities.js';
import { MatrixError } from '../../matrix/errors.js';
import { ownerOfEmail } from '../../projections/views/email-addresses.js';
import { noMail } from '../../services/accounts/email/mailer.js';
import { requestValidation, validatedEmail } from '../../services/accounts/email/validation.js';
import { threepidsOf } from '../../services/accounts/identities.js';
import { InteractiveAuth } from '../../services/accounts/interactive-auth.js';
import { registrationClosed } from '../../services/accounts/registration.js';
import { authMember, maybe } from '../http/account-schemas.js';
import { defineModule } from '../modules/module.js';

const BASE = '/_matrix/client/v3';

const refuseWith = (error: () => MatrixError) => (): never => {
  throw error();
};

const PURPOSES = { register: 'register', 'account/password': 'reset', 'account/3pid': 'add' } as const;

const tokenRequest = Type.Object({
  client_secret: Type.String(),
  email: Type.String(),
  // Some clients send it as text.
  send_attempt: Type.Union([Type.Integer(), Type.String({ pattern: '^\\d{1,15}$' })]),
  next_link: maybe(Type.String()),
});
const NOT_BOUND = { id_server_unbind_result: 'no-support' };

/** E-mail addresses. Phone numbers and identity servers are refused. */
export default defineModule(({ server, route }) => {
  const anyone = { method: 'POST', auth: 'none' } as const;
  const user = { method: 'POST', auth: 'user', rateLimit: 'general' } as const;
  const sendsMail = server.settings.email !== undefined;

  route({
    method: 'GET',
    path: `${BASE}/account/3pid`,
    auth: 'user',
    handle: async ({ caller }) => ({ threepids: await threepidsOf(server, caller.userId) }),
  });

  const noPhones = refuseWith(
    () => new MatrixError(400, 'M_THREEPID_MEDIUM_NOT_SUPPORTED', 'This server takes no phone numbers'),
  );
  route({ ...anyone, path: '/_matrix/client/unstable/add_threepid/msisdn/submit_token', handle: noPhones });
  for (const [prefix, purpose] of Object.entries(PURPOSES)) {
    route({ ...anyone, path: `${BASE}/${prefix}/msisdn/requestToken`, handle: noPhones });
    const path = `${BASE}/${prefix}/email/requestToken`;
    if (!sendsMail) {
      route({ ...anyone, path, handle: refuseWith(noMail) });
      continue;
    }
    route({
      ...anyone,
      path,
      body: tokenRequest,
      async handle({ body: { email, client_secret: clientSecret, send_attempt, next_link }, ip }) {
        if (purpose === 'register' && server.settings.registration === 'closed') throw registrationClosed();
        const [sendAttempt, nextLink] = [Number(send_attempt), next_link ?? undefined];
        return { sid: await requestValidation(server, { purpose, email, clientSecret, ip, sendAttempt, nextLink }) };
      },
    });
  }

  const denied = (message: string) => refuseWith(() => new MatrixError(403, 'M_THREEPID_DENIED', message));
  if (sendsMail) {
    route({
      ...user,
      path: `${BASE}/account/3pid/add`,
      refuseSuspended: true,
      body: Type.Object({ ...authMember, sid: Type.String(), client_secret: Type.String() }),
      async handle({ caller: { userId }, body: { auth, sid, client_secret: clientSecret }, ip }) {
        const operation = 'add an e-mail address to your account';
        // An address resets the password, so a token alone must not be enough to add one.
        await new InteractiveAuth(server, { operation, userId, ip, auth, params: { sid } }).requireUser();
        const proof = await validatedEmail(server, 'add', { sid, clientSecret });
        if (!proof) throw notConfirmed();
        await server.submit(addValidatedEmail, { userId, proof });
        return {};
      },
    });
  } else route({ ...user, path: `${BASE}/account/3pid/add`, handle: denied('This server sends no e-mail') });

  // The specification makes the first the same as the second.
  for (const action of ['', '/bind']) {
    const handle = denied('This server uses no identity server. Add an address with /account/3pid/add.');
    route({ ...user, path: `${BASE}/account/3pid${action}`, handle });
  }
  route({ ...user, path: `${BASE}/account/3pid/unbind`, handle: () => NOT_BOUND });
  route({
    ...user,
    path: `${BASE}/account/3pid/delete`,
    body: Type.Object({ medium: Type.String(), address: Type.String() }),
    async handle({ caller: { userId }, body: { medium, address: email } }) {
      const isTheirs = medium === 'email' && (await ownerOfEmail(server.views, email)) === userId;
      if (isTheirs) await server.submit(removeEmail, { userId, email });
      return NOT_BOUND;
    },
  });
});
