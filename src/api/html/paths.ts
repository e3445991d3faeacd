import { PAGES } from './visit.js';

export const PATHS = {
  signIn: `${PAGES}/sign-in`,
  signOut: `${PAGES}/sign-out`,
  signUp: `${PAGES}/sign-up`,
  forgot: `${PAGES}/forgot`,
  /** With `/` and a provider's ID. */
  provider: `${PAGES}/sso/start`,
  chooseName: `${PAGES}/sso/name`,
  /** Hands a login token to a client of `m.login.sso`. */
  handOver: `${PAGES}/sso/continue`,
  authorize: `${PAGES}/oauth/authorize`,
  link: `${PAGES}/link`,
  account: `${PAGES}/account`,
  picture: `${PAGES}/account/picture`,
} as const;

/** What the account page can be asked to open with, by the name of its part. The first of each is the specification's. */
export const ACCOUNT_ACTIONS = {
  profile: ['org.matrix.profile'],
  sessions: ['org.matrix.devices_list', 'org.matrix.sessions_list'],
  session: ['org.matrix.device_view', 'org.matrix.session_view'],
  endSession: ['org.matrix.device_delete', 'org.matrix.session_end'],
  deactivate: ['org.matrix.account_deactivate'],
  reset: ['org.matrix.cross_signing_reset'],
} as const;

/** Clients look for the OpenID configuration under this, so it too is under `/_matrix`. */
export const issuerAt = (baseUrl: string): string => `${baseUrl}${PAGES}/`;
