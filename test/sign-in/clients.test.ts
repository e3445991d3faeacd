import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { parseConfig } from '../../src/config/load.js';
import { isRegistered, isValidRedirectUri } from '../../src/services/accounts/oauth/client-uris.js';
import { METADATA, OAuthApp } from '../support/oauth-app.js';
import { TestServer } from '../support/server.js';

let server;
beforeAll(async () => {
  server = await TestServer.start({ oauth: true });
});

test('the metadata is the same at every path, and absent unless OAuth is on', async () => {
  const client = server.anonymous();
  const metadata = await client.get('/_matrix/client/v1/auth_metadata');
  const { issuer } = await client.get('/_matrix/client/unstable/org.matrix.msc2965/auth_issuer');
  expect(await (await fetch(new URL('.well-known/openid-configuration', issuer))).json()).toEqual(metadata);
  expect(await client.get('/_matrix/client/unstable/org.matrix.msc2965/auth_metadata')).toEqual(metadata);
  expect(await client.get('/.well-known/oauth-authorization-server/_matrix/engram')).toEqual(metadata);
  expect(metadata).toMatchObject({ issuer, prompt_values_supported: expect.arrayContaining(['create']) });
  expect((await client.get('/.well-known/matrix/client'))['org.matrix.msc2965.authentication'].issuer).toBe(issuer);
  expect((await client.get('/login')).flows).toContainEqual(
    expect.objectContaining({ type: 'm.login.sso', oauth_aware_preferred: true }),
  );

  const without = (await TestServer.start()).anonymous();
  expect(await without.refusal('GET', '/_matrix/client/v1/auth_metadata')).toBe('404 M_UNRECOGNIZED');
  expect((await without.get('/login')).flows.map(({ type }) => type)).not.toContain('m.login.sso');
});

const REDIRECTS = {
  both: ['https://example.com/callback', 'https://app.example.com/callback', 'https://example.com:5173/?query=value'],
  native: [
    ...['com.example.app:/callback', 'com.example:/', 'com.example:callback'],
    ...['http://localhost/callback', 'http://127.0.0.1/callback', 'http://[::1]/callback'],
  ],
  neither: [
    ...['https://example.com/callback#fragment', 'https://example.com/#', 'http://example.com/callback'],
    ...['example:/callback', 'com.example.app://callback', 'com.examples:/callback', 'https://localhost/callback'],
    ...[
      'http://localhost:1234/callback',
      'http://localhost:80/',
      'http://localhost.evil.test/',
      'http://localhost@evil.test/',
    ],
    ...[
      'https://notexample.com/',
      'https://example.com.evil.test/',
      'https://user@example.com/',
      'https://@example.com/',
    ],
    ...['https://evil.test\\.example.com/', 'https://example.com/\r\nx: y', 'javascript:alert(1)', '/callback', ''],
  ],
};

test.each(['web', 'native'])(
  'a %s client may register the redirect URIs that the specification allows',
  async (type) => {
    const accepted = [];
    for (const uri of Object.values(REDIRECTS).flat()) {
      const metadata = { client_uri: 'https://example.com/', application_type: type, redirect_uris: [uri] };
      const { status, answer } = await OAuthApp.register(server.url, metadata);
      if (status === 201) accepted.push(uri);
      else expect([status, answer.error]).toEqual([400, 'invalid_redirect_uri']);
    }
    expect(accepted).toEqual([...REDIRECTS.both, ...(REDIRECTS[type] ?? [])]);
  },
);

test('whatever passes for a redirect URI leads, for a URL parser, to the client or to this device', () => {
  const pieces = 'example.com evil.test localhost 127.0.0.1 . . / / : @ \\ ? # %2e %2f 80 com.example'.split(' ');
  const uris = fc
    .tuple(
      fc.constantFrom('https://', 'http://', 'http://localhost', 'com.', ''),
      fc.array(fc.constantFrom(...pieces), { maxLength: 5 }),
    )
    .map(([start, rest]) => start + rest.join(''));
  let passed = 0;
  const property = fc.property(uris, (uri) => {
    if (!isValidRedirectUri(uri, 'example.com', true) && !isRegistered(uri, ['http://localhost/'])) return;
    passed++;
    const { protocol, hostname, hash, username } = new URL(uri);
    expect(`${protocol}${username}${hostname}${hash}`).toMatch(
      /^(https:(.*\.)?example\.com|http:(localhost|127\.0\.0\.1)|com\.example(\.[^:]*)?:)$/,
    );
  });
  fc.assert(property, { numRuns: 5000, seed: Number(process.env.ENGRAM_TEST_SEED ?? 1) });
  expect(passed).toBeGreaterThan(100);
  expect(isValidRedirectUri('javascript:alert(1)', 'javascript', true)).toBe(false);
});

test.each(
  [
    { client_uri: undefined },
    { client_uri: 'http://example.org/' },
    { client_uri: 'https://a:b@example.org/' },
    { tos_uri: 'https://elsewhere.test/' },
    { 'policy_uri#fr': 'javascript:alert(1)' },
    { client_name: 7 },
    { client_name: 'x'.repeat(101) },
    { redirect_uris: 'https://example.org/' },
    { redirect_uris: Array.from({ length: 60 }, () => `https://example.org/${crypto.randomUUID()}`) },
    { client_uri: `https://${'a'.repeat(300)}.example.org/` },
    { tos_uri: `https://example.org/${'a'.repeat(5000)}` },
    { application_type: 'browser' },
    { token_endpoint_auth_method: 'client_secret_basic' },
    { grant_types: ['implicit'] },
    { response_types: ['token'] },
  ].map((metadata) => [Object.keys(metadata)[0], metadata]),
)('a wrong %s is refused', async (_key, metadata) => {
  const { status, answer } = await OAuthApp.register(server.url, metadata);
  expect([status, answer.error]).toEqual([400, 'invalid_client_metadata']);
});

test('registering ignores what is unknown, gives equal metadata one ID, and writes nothing', async () => {
  const { position } = await server.node.log.tip();
  const extra = {
    grant_types: [...METADATA.grant_types, 'other'],
    response_types: ['code', 'other'],
    'client_name#fr': 'Pigeon',
  };
  const [one, other] = [await OAuthApp.register(server.url), await OAuthApp.register(server.url, extra)];
  expect(other.answer).toEqual(one.answer);
  expect(one.answer).toMatchObject({ ...METADATA, application_type: 'web' });
  expect((await server.node.log.tip()).position).toBe(position);
  const garbled = await fetch(one.endpoints.registration_endpoint, { method: 'POST', body: '{' });
  expect([garbled.status, (await garbled.json()).error]).toEqual([400, 'invalid_client_metadata']);
});

test('the configuration takes http only for loopback, and each provider once', () => {
  const club = { id: 'club', issuer: 'https://id.example.org', client_id: 'matrix' };
  const parse = (config) => () => parseConfig(config);
  expect(parse({ identity_providers: [{ ...club, issuer: 'http://id.example.org' }] })).toThrow(
    /\[0\]\.issuer.*loopback/,
  );
  expect(parse({ identity_providers: [club, club] })).toThrow(/\[1\]\.id" repeats/);
  expect(parse({ identity_providers: [{ ...club, scopes: ['email'] }] })).toThrow(/openid/);
  expect(parse({ oauth: true, public_base_url: 'http://matrix.example.org' })).toThrow(/public_base_url.*loopback/);
  expect(parse({ trusted_client_urls: ['chat.example.org'] })).toThrow(/trusted_client_urls\[0\]/);
  expect(parse({ public_base_url: 'http://matrix.example.org' })).not.toThrow();
  expect(parse({ oauth: true, public_base_url: 'http://[::1]:8008', identity_providers: [club] })).not.toThrow();
});
