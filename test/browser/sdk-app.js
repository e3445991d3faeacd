// A Matrix client in a browser, whose every step of OAuth is matrix-js-sdk's own.
import {
  completeAuthorizationCodeGrant,
  createClient,
  generateOidcAuthorizationUrl,
  OidcTokenRefresher,
  registerOidcClient,
} from 'matrix-js-sdk';

const redirectUri = `${location.origin}/callback`;

window.signIn = async (baseUrl, prompt) => {
  const metadata = await createClient({ baseUrl }).getAuthMetadata();
  const clientId = await registerOidcClient(metadata, {
    clientName: 'Pigeon <b>Post</b>',
    clientUri: 'https://pigeon.example.org/',
    applicationType: 'native',
    redirectUris: ['http://127.0.0.1/callback'],
    tosUri: 'https://pigeon.example.org/terms',
    policyUri: 'https://pigeon.example.org/privacy',
  });
  const asked = { metadata, clientId, redirectUri, homeserverUrl: baseUrl, nonce: crypto.randomUUID(), prompt };
  return generateOidcAuthorizationUrl(asked);
};

/** Exchanges the code, and then refreshes the tokens. */
window.finish = async () => {
  const query = new URLSearchParams(location.search);
  const grant = await completeAuthorizationCodeGrant(query.get('code'), query.get('state'));
  const { homeserverUrl: baseUrl, tokenResponse, oidcClientSettings, idTokenClaims } = grant;
  const { device_id } = await createClient({ baseUrl, accessToken: tokenResponse.access_token }).whoami();
  const { issuer, clientId } = oidcClientSettings;
  const refresher = new OidcTokenRefresher(issuer, clientId, redirectUri, device_id, idTokenClaims);
  await refresher.oidcClientReady;
  const { accessToken } = await refresher.doRefreshAccessToken(tokenResponse.refresh_token);
  return { ...(await createClient({ baseUrl, accessToken }).whoami()), access_token: accessToken };
};
