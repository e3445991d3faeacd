import { Type } from '@sinclair/typebox';
import { searchUsers } from '../../services/accounts/user-directory.js';
import { maybe } from '../http/account-schemas.js';
import { defineModule } from '../modules/module.js';

const DEFAULT_LIMIT = 10;
const MAX_LIMIT = 100;

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/v3/user_directory/search',
    auth: 'user',
    rateLimit: 'general',
    body: Type.Object({ search_term: Type.String(), limit: maybe(Type.Integer({ minimum: 0 })) }),
    handle: ({ caller, body }) =>
      searchUsers(server, caller.userId, body.search_term, Math.min(body.limit ?? DEFAULT_LIMIT, MAX_LIMIT)),
  });
});
