import { invalidParam, MatrixError } from '../../matrix/errors.js';
import { isUserId } from '../../matrix/identifiers.js';
import { ownerOfOpenIdToken } from '../../services/accounts/calls.js';
import { localProfile } from '../../services/accounts/profiles.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'GET',
    path: '/_matrix/federation/v1/query/profile',
    auth: 'server',
    handle({ query }) {
      const userId = query.required('user_id');
      if (!isUserId(userId) || !server.isLocal(userId))
        throw invalidParam('That is not the ID of a user of this server');
      return localProfile(server, userId, query.string('field'));
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/federation/v1/openid/userinfo',
    auth: 'none',
    async handle({ query }) {
      const token = query.string('access_token');
      if (token === undefined) throw new MatrixError(401, 'M_MISSING_TOKEN', 'This request needs an access token');
      return { sub: await ownerOfOpenIdToken(server, token) };
    },
  });
});
