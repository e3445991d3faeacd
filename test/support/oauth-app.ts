import { createHash, randomBytes } from 'node:crypto';
import { Client, PASSWORD } from './client.js';
import { WebClient } from './web-client.js';

export const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';
export const CALLBACK = 'https://app.example.org/callback';
export const METADATA = {
  client_name: 'Carrier pigeon',
  client_uri: 'https://example.org/',
  redirect_uris: [CALLBACK],
  grant_types: ['authorization_code', 'refresh_token', DEVICE_GRANT],
  response_types: ['code'],
  token_endpoint_auth_method: 'none',
};

export const scopeOf = (deviceId) => `urn:matrix:client:api:* urn:matrix:client:device:${deviceId}`;
const defined = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value !== undefined));

/** A Matrix client of the OAuth 2.0 API, over plain HTTP. */
export class OAuthApp {
  constructor(
    public url,
    public endpoints,
    public id,
  ) {}

  static async register(url, metadata = {}) {
    const endpoints = await new Client(url).get('/_matrix/client/v1/auth_metadata');
    const body = JSON.stringify({ ...METADATA, ...metadata });
    const response = await fetch(endpoints.registration_endpoint, { method: 'POST', body });
    const answer = await response.json();
    return Object.assign(new OAuthApp(url, endpoints, answer.client_id), { status: response.status, answer });
  }

  async post(endpoint, form) {
    const body = defined({ client_id: this.id, ...form });
    const response = await fetch(this.endpoints[`${endpoint}_endpoint`], { method: 'POST', body });
    return { status: response.status, ...(await response.json()) };
  }

  /** The URL to open, and the way to exchange the code that comes of it. */
  request(changes = {}) {
    const verifier = randomBytes(32).toString('base64url');
    const query = {
      client_id: this.id,
      response_type: 'code',
      redirect_uri: CALLBACK,
      scope: scopeOf(randomBytes(5).toString('hex')),
      state: 'state & more',
      code_challenge: createHash('sha256').update(verifier).digest('base64url'),
      code_challenge_method: 'S256',
      ...changes,
    };
    const form = { grant_type: 'authorization_code', redirect_uri: query.redirect_uri, code_verifier: verifier };
    return {
      url: `${this.endpoints.authorization_endpoint}?${defined(query)}`,
      exchange: (code, changed = {}) => this.post('token', { ...form, code, ...changed }),
    };
  }

  /** Signs in with a password, and allows. */
  async authorize({ userId }, changes = {}) {
    const [request, browser] = [this.request(changes), new WebClient([this.url])];
    await browser.open(request.url);
    await browser.press('Sign in', { username: userId, password: PASSWORD });
    const { location } = await browser.press('Allow');
    return { ...request, browser, location, code: location.searchParams.get('code') };
  }

  async signIn(user, changes = {}) {
    const { exchange, code } = await this.authorize(user, changes);
    return exchange(code);
  }

  refresh = ({ refresh_token }, form = {}) =>
    this.post('token', { grant_type: 'refresh_token', refresh_token, ...form });
  poll = ({ device_code }, form = {}) => this.post('token', { grant_type: DEVICE_GRANT, device_code, ...form });
  client = ({ access_token }) => new Client(this.url, access_token);
  works = async (tokens) => (await this.client(tokens).request('GET', '/account/whoami')).status === 200;
}
