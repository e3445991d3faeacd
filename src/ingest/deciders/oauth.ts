import { newRecord } from '../../log/record.js';
import { forbidden } from '../../matrix/errors.js';
import { accessTokens, refreshTokens } from '../../projections/views/access-tokens.js';
import { consents, idTokenKey, oauthSessions } from '../../projections/views/oauth.js';
import {
  appendDeviceRemovals,
  lockActiveAccount,
  type NewSession,
  type NewTokens,
  positionsOf,
  revokeTokens,
  spendTicket,
  type Ticket,
} from '../accounts/sessions.js';
import { defineCommand } from '../command.js';
import { type Proof, startSession } from './sessions.js';

interface Redemption extends Proof {
  readonly session: NewSession;
  /** The same for every use of one code. */
  readonly sessionHash: string;
  readonly clientHash: string;
  readonly scope: string;
}

/** Exchanges a code for a session. Its second use ends that session, since one of the two users has stolen it. */
export const redeemCode = defineCommand('oauth.redeem', async (decision, input: Redemption) => {
  const { userId, session, sessionHash, clientHash, scope } = input;
  await decision.lock(userId);
  const earlier = await decision.views.get(oauthSessions, [sessionHash]);
  if (earlier) {
    await appendDeviceRemovals(decision, userId, [earlier.deviceId]);
    return 'reused';
  }
  await startSession.decide(decision, input);
  decision.append(
    newRecord('OAuthSessionStarted', { userId, deviceId: session.deviceId, sessionHash, clientHash, scope }),
  );
  return 'started';
});

interface Rotation {
  readonly userId: string;
  readonly sessionHash: string;
  readonly refreshHash: string;
  readonly tokens: NewTokens;
}

/**
 * A refresh token works until a token that it was exchanged for has been used, so an answer may be lost. After that it
 * ends the session. A locked account may refresh: a refusal would make its clients drop their keys.
 */
export const rotateTokens = defineCommand('oauth.refresh', async (decision, input: Rotation) => {
  const { userId, sessionHash, refreshHash, tokens } = input;
  await decision.lock(userId);
  const session = await decision.views.get(oauthSessions, [sessionHash]);
  if (!session) return 'ended';
  const { deviceId } = session;
  const refreshes = await decision.views.get(refreshTokens, [refreshHash]);
  if (!refreshes || !(await decision.views.get(accessTokens, [refreshes]))) {
    await appendDeviceRemovals(decision, userId, [deviceId]);
    return 'replayed';
  }
  await revokeTokens(decision, userId, deviceId, refreshes);
  decision.append(newRecord('AccessTokenIssued', { userId, deviceId, refreshes, ...tokens }));
  return 'rotated';
});

export const endOAuthSession = defineCommand(
  'oauth.revoke',
  async (decision, { userId, sessionHash }: { userId: string; sessionHash: string }) => {
    await decision.lock(userId);
    const session = await decision.views.get(oauthSessions, [sessionHash]);
    if (session) await appendDeviceRemovals(decision, userId, [session.deviceId]);
  },
);

interface Answer {
  readonly questionHash: string;
  readonly userId: string;
  readonly granted: boolean;
  readonly expiresMs: number;
}

/** The first user to answer a question keeps it. */
export const answerConsent = defineCommand('consent.answer', async (decision, answer: Answer) => {
  await lockActiveAccount(decision, answer.userId);
  await decision.lock(`consent ${answer.questionHash}`);
  const earlier = await decision.views.get(consents, [answer.questionHash]);
  if (earlier && earlier.userId !== answer.userId) throw forbidden('Someone else has answered this already');
  decision.append(newRecord('ConsentAnswered', answer, { releases: positionsOf(earlier) }));
});

/** Does nothing if another node has replaced the same key first. */
export const setIdTokenKey = defineCommand(
  'oauth.key',
  async (decision, { keyId, sealed, replaces }: { keyId: string; sealed: string; replaces?: string | undefined }) => {
    await decision.lock('ID token key');
    const current = await decision.views.get(idTokenKey, ['current']);
    if (current?.keyId !== replaces) return;
    decision.append(newRecord('IdTokenKeySet', { keyId }, { erasable: sealed, releases: positionsOf(current) }));
  },
);

/** Voids a ticket before its time, as signing out does with a browser's cookie. */
export const voidTicket = defineCommand('ticket.void', (decision, ticket: Ticket) => spendTicket(decision, ticket));
