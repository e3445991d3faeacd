import { type Static, Type } from '@sinclair/typebox';
import { sendServerNotice } from '../../services/accounts/server-notices.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';

const body = Type.Object({
  user_id: Type.String(),
  content: AnyObject,
  type: Type.Optional(Type.String()),
  state_key: Type.Optional(Type.String()),
});

export default defineModule(({ server, route }) => {
  async function send(notice: Static<typeof body>, txnId?: string): Promise<object> {
    const { user_id: userId, content, type = 'm.room.message', state_key: stateKey } = notice;
    const transaction = txnId === undefined ? undefined : { deviceId: '', txnId, endpoint: `send/${type}` };
    return { event_id: await sendServerNotice(server, userId, { type, content, stateKey, transaction }) };
  }

  const path = '/_synapse/admin/v1/send_server_notice';
  route({ method: 'POST', path, auth: 'admin', body, handle: ({ body }) => send(body) });
  route({
    method: 'PUT',
    path: `${path}/:txnId`,
    auth: 'admin',
    body,
    handle: ({ body, params }) => send(body, params.txnId),
  });
});
