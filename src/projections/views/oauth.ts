import type { LogRecord } from '../../log/record.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { defineView } from '../view.js';

export interface OAuthSession {
  readonly userId: string;
  readonly deviceId: string;
  readonly clientHash: string;
  readonly scope: string;
}

export interface Consent {
  readonly userId: string;
  readonly granted: boolean;
  readonly expiresMs: number;
  readonly position: number;
}

export const oauthSessions = new Column<[sessionHash: string], OAuthSession>('oauth_sessions');
export const oauthDevices = new Column<[userId: string, deviceId: string], { sessionHash: string; position: number }>(
  'oauth_devices',
);
export const consents = new Column<[questionHash: string], Consent>('consents');
const consentsByExpiry = new Column<[expiresMs: number, questionHash: string], true>('consents_by_expiry');
export const idTokenKey = new Column<['current'], { keyId: string; sealed: string | undefined; position: number }>(
  'id_token_key',
);

async function endSession(userId: string, deviceId: string, draft: Draft): Promise<void> {
  const device = await draft.get(oauthDevices, [userId, deviceId]);
  if (!device) return;
  draft.delete(oauthDevices, [userId, deviceId]);
  draft.delete(oauthSessions, [device.sessionHash]);
}

async function answer({ body, timeMs, position }: LogRecord<'ConsentAnswered'>, draft: Draft): Promise<void> {
  const { questionHash, userId, granted, expiresMs } = body;
  for (const { key } of await draft.scan(consentsByExpiry, { before: [timeMs] })) {
    draft.delete(consentsByExpiry, key);
    draft.delete(consents, [key[1]]);
  }
  const earlier = await draft.get(consents, [questionHash]);
  if (earlier) draft.delete(consentsByExpiry, [earlier.expiresMs, questionHash]);
  draft.put(consents, [questionHash], { userId, granted, expiresMs, position });
  draft.put(consentsByExpiry, [expiresMs, questionHash], true);
}

export const oauthView = defineView({
  name: 'oauth',
  version: 1,
  columns: [oauthSessions, oauthDevices, consents, consentsByExpiry, idTokenKey],
  records: ['OAuthSessionStarted', 'AccessTokenIssued', 'DeviceRemoved', 'ConsentAnswered', 'IdTokenKeySet'],
  fold(record, draft) {
    const { position } = record;
    switch (record.type) {
      case 'OAuthSessionStarted': {
        const { userId, deviceId, sessionHash, clientHash, scope } = record.body;
        draft.put(oauthSessions, [sessionHash], { userId, deviceId, clientHash, scope });
        return draft.put(oauthDevices, [userId, deviceId], { sessionHash, position });
      }
      case 'AccessTokenIssued':
        return record.body.refreshes ? undefined : endSession(record.body.userId, record.body.deviceId, draft);
      case 'DeviceRemoved':
        return endSession(record.body.userId, record.body.deviceId, draft);
      case 'ConsentAnswered':
        return answer(record, draft);
      case 'IdTokenKeySet':
        return draft.put(idTokenKey, ['current'], { keyId: record.body.keyId, sealed: record.erasable, position });
    }
  },
});
