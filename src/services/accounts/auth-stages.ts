import { claimConfirmation } from '../../ingest/deciders/email-confirmations.js';
import { forbidden, MatrixError, missingParam } from '../../matrix/errors.js';
import { asObject, asString, type JsonObject } from '../../matrix/json.js';
import { passwords } from '../../projections/views/accounts.js';
import type { Homeserver } from '../context/homeserver.js';
import { validatedEmail } from './email/validation.js';
import { Passwords } from './passwords.js';
import { admissionBy } from './registration-tokens.js';
import { providersOf } from './sso/ties.js';
import { identifiedUserOrOwner } from './user-ids.js';

interface StageRequest {
  readonly server: Homeserver;
  /** The body's `auth` member. */
  readonly auth: JsonObject;
  /** Who is logged in, if anyone is. */
  readonly userId: string | undefined;
  readonly ip: string;
}

export interface Stage {
  readonly type: string;
  /** For the challenge's `params`. */
  readonly params?: JsonObject;
  /**
   * Returns what was proved, or throws `stageFailed`. A stage that is passed in a browser has no check: its page calls
   * `recordStage`.
   */
  readonly check?: (request: StageRequest) => Promise<JsonObject>;
  /** Runs before a proof that finishes no flow is written to the log, and may refuse that. */
  readonly beforeRecording?: (server: Homeserver, proof: JsonObject) => Promise<void>;
}

/** Stages that together authorise a request. They may be passed in any order, but for the dummy, which comes last. */
export type Flow = readonly Stage[];

/** The client gets the challenge again, with this error in it. */
export const stageFailed = (message: string, errcode = 'M_UNAUTHORIZED'): MatrixError =>
  new MatrixError(401, errcode, message);

export const dummyStage: Stage = { type: 'm.login.dummy', check: async () => ({}) };

const passwordStage: Stage = {
  type: 'm.login.password',
  async check({ server, auth, userId, ip }) {
    if (userId === undefined || (await identifiedUserOrOwner(server, auth)) !== userId)
      throw forbidden('You must authenticate as yourself');
    if (await server.service(Passwords).check(userId, asString(auth.password) ?? '', ip)) return {};
    throw stageFailed('The password is wrong', 'M_FORBIDDEN');
  },
};

export const ssoStage: Stage = { type: 'm.login.sso' };

/** Its proof is an `Admission`. */
export const registrationTokenStage: Stage = {
  type: 'm.login.registration_token',
  async check({ server, auth }) {
    const admission = await admissionBy(server, asString(auth.token) ?? '');
    if (!admission) throw stageFailed('The registration token is not valid');
    return { ...admission } as JsonObject;
  },
};

export const EMAIL_STAGE = 'm.login.email.identity';

/** Its proof is an `EmailProof`. That leaves the address out, so that only the confirmation holds it. */
export const emailStage = (purpose: 'register' | 'reset'): Stage => ({
  type: EMAIL_STAGE,
  async check({ server, auth }) {
    const given = asObject(auth.threepid_creds ?? auth.threepidCreds);
    const [sid, clientSecret] = [asString(given?.sid), asString(given?.client_secret)];
    if (!sid || !clientSecret) throw missingParam('"threepid_creds" needs a "sid" and a "client_secret"');
    const proof = await validatedEmail(server, purpose, { sid, clientSecret });
    if (!proof) throw stageFailed('The link in the mail has not been confirmed, or has expired');
    return { sessionHash: proof.sessionHash, userId: proof.userId };
  },
  beforeRecording: (server, { sessionHash }) => server.submit(claimConfirmation, { sessionHash: String(sessionHash) }),
});

/** The ways in which a user who is logged in can prove again who they are. */
export async function reauthenticationFlows(server: Homeserver, userId: string): Promise<Flow[]> {
  const hasProvider = (await providersOf(server, userId)).length > 0;
  const takesPassword =
    server.settings.password_login && (!hasProvider || (await server.views.get(passwords, [userId])));
  return [...(takesPassword ? [[passwordStage]] : []), ...(hasProvider ? [[ssoStage]] : [])];
}

/** The ways to register that strangers are offered. With `byToken`, those of someone who has a token. */
export function registrationFlows({ settings }: Homeserver, byToken = settings.registration !== 'open'): Flow[] {
  const gate = byToken ? [registrationTokenStage] : [];
  const plain = byToken ? gate : [dummyStage];
  if (!settings.email) return [plain];
  // An address that may be left out comes first, or the token alone would finish the registration without it.
  return settings.email.required ? [[...gate, emailStage('register')]] : [plain, [emailStage('register'), ...gate]];
}
