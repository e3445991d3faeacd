import { passAuthStage, spendAuthStages } from '../../ingest/deciders/auth-stages.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { passedStages } from '../../projections/views/auth-stages.js';
import { randomLetters } from '../../support/random.js';
import type { Homeserver } from '../context/homeserver.js';
import { hashToken, Secrets } from '../context/secrets.js';

/** Long enough to wait for an e-mail. */
const LIFETIME_MS = 24 * 3_600_000;
/** A session has to fit in the URL of a page, and proxies take 8 KiB. */
const MAX_REMEMBERED_BYTES = 4096;

/**
 * A session of interactive authentication. The text that the client holds is all of this, encrypted. So every node can
 * read it, also after a restart, and starting one writes nothing.
 */
export interface AuthSession {
  readonly id: string;
  readonly expiresMs: number;
  /** What the session authorises, in words that finish "You are about to …". */
  readonly operation: string;
  /** Absent where nobody is logged in. */
  readonly userId?: string | undefined;
  /** A digest of `params`, which stays when they are too large to be kept. */
  readonly paramsHash: string;
  /** What the client asked for, without `auth` and the new password. */
  readonly params?: JsonObject | undefined;
  readonly passwordHash?: string | undefined;
}

export const newSessionId = (): Pick<AuthSession, 'id' | 'expiresMs'> => ({
  id: randomLetters(24),
  expiresMs: Date.now() + LIFETIME_MS,
});

export function sealAuthSession(server: Homeserver, { params, ...session }: AuthSession): string {
  const text = params && canonicalJson(params);
  const kept = text !== undefined && Buffer.byteLength(text) <= MAX_REMEMBERED_BYTES ? text : undefined;
  return server.service(Secrets).seal('auth session', [JSON.stringify(session), kept].join('\n'));
}

/** Undefined if it is forged or has expired. */
export function openAuthSession(server: Homeserver, text: string): AuthSession | undefined {
  const [head, params] = server.service(Secrets).open('auth session', text)?.split('\n') ?? [];
  if (!head) return undefined;
  const session = JSON.parse(head) as AuthSession;
  if (session.expiresMs <= Date.now()) return undefined;
  return { ...session, params: params ? (parseJson(params) as JsonObject) : undefined };
}

const keyOf = ({ id, expiresMs }: AuthSession) => ({ sessionHash: hashToken(id), expiresMs });

/**
 * Keeps a passed stage for a later request, as a page does that has checked one in the browser. This writes to the log,
 * so call it only for someone who has proved something.
 */
export function recordStage(server: Homeserver, session: AuthSession, stage: string, proof: JsonObject): Promise<void> {
  const sealed = server.service(Secrets).seal('auth stage', JSON.stringify(proof));
  return server.submit(passAuthStage, { ...keyOf(session), stage, sealed });
}

/** What each recorded stage proved, by its type. */
export async function recordedStages(server: Homeserver, session: AuthSession): Promise<Map<string, JsonObject>> {
  const { expiresMs, sessionHash } = keyOf(session);
  const proofs = new Map<string, JsonObject>();
  for (const { key, value } of await server.views.scan(passedStages, { prefix: [expiresMs, sessionHash] })) {
    const proof = server.service(Secrets).open('auth stage', value.sealed);
    if (proof !== undefined) proofs.set(key[2], JSON.parse(proof) as JsonObject);
  }
  return proofs;
}

export const spendStages = (server: Homeserver, session: AuthSession): Promise<boolean> =>
  server.submit(spendAuthStages, keyOf(session));
