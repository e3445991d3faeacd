import { answerConsent } from '../../../ingest/deciders/oauth.js';
import { publicKeyOf } from '../../../matrix/cross-signing.js';
import { crossSigningKeys } from '../../../projections/views/device-keys.js';
import { type Consent, consents } from '../../../projections/views/oauth.js';
import type { Homeserver } from '../../context/homeserver.js';
import { hashToken } from '../../context/secrets.js';

export const RESET_MINUTES = 10;
/** The stage of interactive authentication that asks for a reset to be allowed, and its earlier name. */
export const RESET_STAGES = ['m.oauth', 'org.matrix.cross_signing_reset'];

export async function answerTo({ views }: Homeserver, question: string): Promise<Consent | undefined> {
  const consent = await views.get(consents, [hashToken(question)]);
  return consent && consent.expiresMs > Date.now() ? consent : undefined;
}

export const giveAnswer = (server: Homeserver, question: string, answer: Omit<Consent, 'position'>): Promise<void> =>
  server.submit(answerConsent, { ...answer, questionHash: hashToken(question) });

/** It names the master key that may be replaced, so one answer allows one reset. */
async function resetQuestion({ views }: Homeserver, userId: string): Promise<string> {
  return `reset ${userId} ${publicKeyOf((await views.get(crossSigningKeys, [userId]))?.master)}`;
}

export async function allowCrossSigningReset(server: Homeserver, userId: string): Promise<void> {
  const expiresMs = Date.now() + RESET_MINUTES * 60_000;
  await giveAnswer(server, await resetQuestion(server, userId), { userId, granted: true, expiresMs });
}

export const mayResetCrossSigning = async (server: Homeserver, userId: string): Promise<boolean> =>
  (await answerTo(server, await resetQuestion(server, userId)))?.granted === true;
