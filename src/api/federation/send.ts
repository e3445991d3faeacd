import { badJson } from '../../matrix/errors.js';
import { InboundTransactions } from '../inbound/transactions.js';
import { defineModule } from '../modules/module.js';

const MAX_PDUS = 50;
const MAX_EDUS = 100;
const MAX_TRANSACTION_BYTES = 12 * 1024 * 1024;

export default defineModule(({ server, route }) => {
  route({
    method: 'PUT',
    path: '/_matrix/federation/v1/send/:txnId',
    auth: 'server',
    needsBody: true,
    maxBodyBytes: MAX_TRANSACTION_BYTES,
    handle({ params, body, caller }) {
      const [pdus, edus] = [body.pdus ?? [], body.edus ?? []];
      if (!Array.isArray(pdus) || !Array.isArray(edus)) throw badJson('"pdus" and "edus" must be lists');
      if (pdus.length > MAX_PDUS || edus.length > MAX_EDUS) {
        throw badJson(`A transaction holds ${MAX_PDUS} PDUs and ${MAX_EDUS} EDUs at most`);
      }
      return server.service(InboundTransactions).receive(caller.origin, params.txnId, { pdus, edus });
    },
  });
});
