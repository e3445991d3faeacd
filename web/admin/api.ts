const TOKEN_KEY = 'engram-token';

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

export async function signIn(user: string, password: string): Promise<void> {
  const { access_token } = await call<{ access_token: string }>('/_matrix/client/v3/login', {
    type: 'm.login.password',
    identifier: { type: 'm.id.user', user },
    password,
    initial_device_display_name: 'Engram administration',
  });
  sessionStorage.setItem(TOKEN_KEY, access_token);
}

export async function signOut(): Promise<void> {
  await call('/_matrix/client/v3/logout', {}).catch(() => {});
  sessionStorage.removeItem(TOKEN_KEY);
}
