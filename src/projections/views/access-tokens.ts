import type { LogRecord } from '../../log/record.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { defineView } from '../view.js';

export interface AccessToken {
  readonly userId: string;
  readonly deviceId: string;
  readonly expiresMs?: number | undefined;
  readonly refreshHash?: string | undefined;
  /** Until this token is used: the one whose refresh token was exchanged for it. */
  readonly refreshes?: string | undefined;
  readonly issuedBy?: string | undefined;
}

export const accessTokens = new Column<[tokenHash: string], AccessToken>('access_tokens', {
  cacheBytes: 3 * 1024 * 1024,
});
/** The hash of each refresh token's access token. */
export const refreshTokens = new Column<[refreshHash: string], string>('refresh_tokens');
/** The hashes of each device's access tokens, oldest first. */
export const deviceTokens = new Column<[userId: string, deviceId: string], readonly string[]>('device_tokens');
export const spentTickets = new Column<[expiresMs: number, ticketHash: string], true>('spent_tickets');

/** Longer than the clocks of two writers will differ. */
const REMEMBER_EXPIRED_MS = 3_600_000;

async function issue({ body }: LogRecord<'AccessTokenIssued'>, draft: Draft): Promise<void> {
  const { userId, deviceId, tokenHash, refreshHash } = body;
  draft.put(accessTokens, [tokenHash], {
    userId,
    deviceId,
    expiresMs: body.expiresMs || undefined,
    refreshHash: refreshHash || undefined,
    refreshes: body.refreshes || undefined,
    issuedBy: body.issuedBy || undefined,
  });
  if (refreshHash) draft.put(refreshTokens, [refreshHash], tokenHash);
  const others = (await draft.get(deviceTokens, [userId, deviceId])) ?? [];
  draft.put(deviceTokens, [userId, deviceId], [...others, tokenHash]);
}

async function revoke(tokenHash: string, draft: Draft): Promise<void> {
  const token = await draft.get(accessTokens, [tokenHash]);
  if (!token) return;
  draft.delete(accessTokens, [tokenHash]);
  if (token.refreshHash) draft.delete(refreshTokens, [token.refreshHash]);
  const key = [token.userId, token.deviceId] as const;
  const others = ((await draft.get(deviceTokens, key)) ?? []).filter((hash) => hash !== tokenHash);
  if (others.length > 0) draft.put(deviceTokens, key, others);
  else draft.delete(deviceTokens, key);
}

async function confirm(tokenHash: string, draft: Draft): Promise<void> {
  const token = await draft.get(accessTokens, [tokenHash]);
  if (!token?.refreshes) return;
  draft.put(accessTokens, [tokenHash], { ...token, refreshes: undefined });
  // The earlier access token lives on until it expires, for the sake of requests in flight.
  const earlier = await draft.get(accessTokens, [token.refreshes]);
  if (earlier?.refreshHash) draft.delete(refreshTokens, [earlier.refreshHash]);
}

export const accessTokensView = defineView({
  name: 'access_tokens',
  version: 1,
  columns: [accessTokens, refreshTokens, deviceTokens, spentTickets],
  records: ['AccessTokenIssued', 'AccessTokenRevoked', 'TokenRefreshConfirmed', 'DeviceRemoved', 'TicketSpent'],
  async fold(record, draft) {
    switch (record.type) {
      case 'AccessTokenIssued':
        return issue(record, draft);
      case 'AccessTokenRevoked':
        return revoke(record.body.tokenHash, draft);
      case 'TokenRefreshConfirmed':
        return confirm(record.body.tokenHash, draft);
      case 'DeviceRemoved':
        for (const hash of (await draft.get(deviceTokens, [record.body.userId, record.body.deviceId])) ?? []) {
          await revoke(hash, draft);
        }
        return;
      case 'TicketSpent':
        await draft.deleteRange(spentTickets, { before: [Math.max(0, record.timeMs - REMEMBER_EXPIRED_MS)] });
        return draft.put(spentTickets, [record.body.expiresMs, record.body.ticketHash], true);
    }
  },
});
