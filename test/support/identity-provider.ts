import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { atEnd, freePort } from './scratch.js';

let key;

/** A real OpenID provider. Its one page asks for a subject, whose claims are `people[subject]`. */
export async function startIdentityProvider(id, baseUrls, people = {}) {
  const { default: Provider } = await import('oidc-provider');
  const port = await freePort();
  const issuer = `http://127.0.0.1:${port}`;
  const client = { client_id: 'matrix', client_secret: `secret of ${id}: & 100%` };
  const paths = ['/_synapse/client/oidc/callback', '/_matrix/engram/sso/callback'];
  key ??= generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' });
  const provider = new Provider(issuer, {
    clients: [{ ...client, redirect_uris: baseUrls.flatMap((url) => paths.map((path) => url + path)) }],
    jwks: { keys: [key] },
    cookies: { keys: ['test'], names: { session: `session_${port}` } },
    claims: { profile: ['preferred_username', 'name', 'groups', 'realm'], email: ['email', 'email_verified'] },
    features: { devInteractions: { enabled: false } },
    pkce: { required: () => true },
    ttl: { AccessToken: 600, IdToken: 600, Interaction: 600, Session: 600, Grant: 600 },
    findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, ...people[sub] }) }),
    async loadExistingGrant({ oidc: { session, client } }) {
      const grant = new provider.Grant({ accountId: session.accountId, clientId: client.clientId });
      grant.addOIDCScope('openid profile email');
      await grant.save();
      return grant;
    },
  });
  const serveProvider = provider.callback();
  const http = createServer(async (request, response) => {
    if (!request.url.startsWith('/interaction/')) return serveProvider(request, response);
    if (request.method === 'GET') {
      response.setHeader('content-type', 'text/html');
      return response.end(`<h1>${id}</h1><form method="post" action="${request.url}">
        <label>Subject <input name="subject"></label><button>Log in</button></form>`);
    }
    const accountId = new URLSearchParams(await text(request)).get('subject');
    await provider.interactionFinished(
      request,
      response,
      accountId ? { login: { accountId } } : { error: 'access_denied' },
    );
  });
  const start = () => once(http.listen(port, '127.0.0.1'), 'listening');
  const stop = () => new Promise((resolve) => http.close(resolve).closeAllConnections());
  await start();
  atEnd(stop);
  return { issuer, people, start, stop, settings: { id, name: id[0].toUpperCase() + id.slice(1), issuer, ...client } };
}
