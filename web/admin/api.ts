const TOKEN_KEY = 'engram-token';
const STATE_KEY = 'engram-sign-on';
const LOGIN = '/_matrix/client/v3/login';

export const ADMIN = '/_engram/admin/v1';

export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export const isSignedIn = (): boolean => sessionStorage.getItem(TOKEN_KEY) !== null;

export async function call<Answer>(path: string, body?: object): Promise<Answer> {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(path, {
    method: body ? 'POST' : 'GET',
    headers: token ? { authorization: `Bearer ${token}` } : {},
    body: body ? JSON.stringify(body) : null,
  });
  const answer = await response.json();
  if (!response.ok) throw new Refusal(response.status, answer.error);
  return answer;
}

async function logIn(proof: object): Promise<void> {
  const login = { ...proof, initial_device_display_name: 'Engram administration' };
  sessionStorage.setItem(TOKEN_KEY, (await call<{ access_token: string }>(LOGIN, login)).access_token);
}

export const signIn = (user: string, password: string): Promise<void> =>
  logIn({ type: 'm.login.password', identifier: { type: 'm.id.user', user }, password });

export async function loginTypes(): Promise<string[]> {
  return (await call<{ flows: { type: string }[] }>(LOGIN)).flows.map(({ type }) => type);
}

export function startSingleSignOn(): void {
  const state = crypto.getRandomValues(new Uint32Array(4)).join('-');
  sessionStorage.setItem(STATE_KEY, state);
  const redirectUrl = `${location.origin}${location.pathname}?state=${state}`;
  location.assign(`${LOGIN}/sso/redirect?${new URLSearchParams({ redirectUrl })}`);
}

/** Takes a login token from the address, but only one that this tab has asked for. */
export async function finishSingleSignOn(): Promise<void> {
  const query = new URLSearchParams(location.search);
  const [token, state] = [query.get('loginToken'), sessionStorage.getItem(STATE_KEY)];
  if (!token) return;
  history.replaceState(null, '', location.pathname);
  sessionStorage.removeItem(STATE_KEY);
  if (state && state === query.get('state')) await logIn({ type: 'm.login.token', token });
}

export async function signOut(): Promise<void> {
  await call('/_matrix/client/v3/logout', {}).catch(() => {});
  sessionStorage.removeItem(TOKEN_KEY);
}
