import { VERSION } from '../../support/version.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ route }) => {
  route({
    method: 'GET',
    path: '/_synapse/admin/v1/server_version',
    auth: 'none',
    handle: () => ({ server_version: `Engram ${VERSION}` }),
  });
});
