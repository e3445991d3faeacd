import { MatrixError, notFound } from '../../matrix/errors.js';
import { threepidsOf } from '../../services/accounts/identities.js';
import { defineModule } from '../modules/module.js';

const BASE = '/_matrix/client/v3';

const refuseWith = (error: () => MatrixError) => (): never => {
  throw error();
};

/** The answers of a server with no e-mail, phone numbers, identity servers or single sign-on. */
export default defineModule(({ server, route }) => {
  route({
    method: 'GET',
    path: `${BASE}/account/3pid`,
    auth: 'user',
    handle: async ({ caller }) => ({ threepids: await threepidsOf(server, caller.userId) }),
  });

  const unsupported = refuseWith(
    () =>
      new MatrixError(400, 'M_THREEPID_MEDIUM_NOT_SUPPORTED', 'This server knows no e-mail addresses or phone numbers'),
  );
  for (const purpose of ['register', 'account/password', 'account/3pid']) {
    for (const medium of ['email', 'msisdn']) {
      route({ method: 'POST', path: `${BASE}/${purpose}/${medium}/requestToken`, auth: 'none', handle: unsupported });
    }
  }
  const denied = refuseWith(
    () => new MatrixError(403, 'M_THREEPID_DENIED', 'This server takes no third-party identifiers'),
  );
  for (const action of ['', '/add', '/bind']) {
    route({ method: 'POST', path: `${BASE}/account/3pid${action}`, auth: 'user', handle: denied });
  }
  for (const action of ['/delete', '/unbind']) {
    const handle = (): object => ({ id_server_unbind_result: 'no-support' });
    route({ method: 'POST', path: `${BASE}/account/3pid${action}`, auth: 'user', handle });
  }
  route({
    method: 'GET',
    path: `${BASE}/login/sso/redirect/:idpId`,
    auth: 'none',
    handle: refuseWith(() => notFound('This server has no identity providers')),
  });
});
