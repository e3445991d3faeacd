import { QrCodeData } from '@matrix-org/matrix-sdk-crypto-wasm';
import { createClient } from 'matrix-js-sdk';
import { logger } from 'matrix-js-sdk/lib/logger.js';
import {
  MSC4108RendezvousSession,
  MSC4108SecureChannel,
  MSC4108SignInWithQR,
} from 'matrix-js-sdk/lib/rendezvous/index.js';
import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { openRendezvous } from '../../src/ingest/deciders/rendezvous.js';
import { folderWithKey, newKey, sharedFolderUrl } from '../cluster/nodes.js';
import { PASSWORD } from '../support/client.js';
import { OAuthApp, scopeOf } from '../support/oauth-app.js';
import { atEnd, eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { WebClient } from '../support/web-client.js';

const PATH = '/_matrix/client/unstable/org.matrix.msc4108/rendezvous';
const TEXT = { 'content-type': 'text/plain' };

let writer: TestServer;
let other: TestServer;

beforeAll(async () => {
  const [log, key] = [sharedFolderUrl(), newKey()];
  const start = (roles) => TestServer.start({ log, oauth: true, data_dir: folderWithKey(key) }, { roles });
  writer = await start(['writer', 'api']);
  other = await start(['api']);
});
afterEach(() => void vi.useRealTimers().restoreAllMocks());

const open = (body, headers = TEXT) => other.anonymous().request('POST', PATH, body, headers);
const outcome = ({ status, body }) => `${status} ${body.errcode}`;

test('the rendezvous is offered only with OAuth', async () => {
  const offers = async (server) =>
    (await server.anonymous().get('/_matrix/client/versions')).unstable_features['org.matrix.msc4108'];
  const without = await TestServer.start();
  expect([await offers(other), await offers(without)]).toEqual([true, undefined]);
  expect(outcome(await without.anonymous().request('POST', PATH, '', TEXT))).toBe('404 M_UNRECOGNIZED');
});

test('two devices take turns on any node, and nothing is logged', async () => {
  const position = writer.node.views.position;
  const opened = await open('привет');
  const [path, etag] = [new URL(opened.body.url).pathname, opened.headers.get('etag')];
  const ask = (node, method, headers = {}, body?) => node.anonymous().request(method, path, body, headers);
  expect(opened.status).toBe(201);
  const read = await ask(writer, 'GET');
  expect([read.body, read.headers.get('content-type'), read.headers.get('etag')]).toEqual([
    'привет',
    'text/plain',
    etag,
  ]);
  expect(read.headers.get('access-control-expose-headers')).toBe('ETag');
  expect((await ask(other, 'OPTIONS')).headers.get('access-control-allow-headers')).toContain(
    'If-Match, If-None-Match',
  );
  const unchanged = await ask(other, 'GET', { 'if-none-match': `W/${etag}` });
  expect([unchanged.status, unchanged.headers.get('etag')]).toEqual([304, etag]);

  const race = await Promise.all(
    [writer, other].map((node) => ask(node, 'PUT', { ...TEXT, 'if-match': etag }, node.url)),
  );
  const [won, lost] = race.toSorted((a, b) => a.status - b.status);
  expect([won.status, lost.status, lost.body['org.matrix.msc4108.errcode']]).toEqual([202, 412, 'M_CONCURRENT_WRITE']);
  expect((await ask(other, 'GET', { 'if-none-match': etag })).body).toBe([writer, other][race.indexOf(won)].url);
  expect(outcome(await ask(other, 'PUT', TEXT, 'x'))).toBe('400 M_MISSING_PARAM');
  expect((await ask(other, 'DELETE')).status).toBe(204);
  for (const method of ['GET', 'DELETE']) expect(outcome(await ask(writer, method))).toBe('404 M_NOT_FOUND');
  expect(writer.node.views.position).toBe(position);
});

test('matrix-js-sdk signs a new device in by QR code and hands it the secrets, while each request changes node', async () => {
  // The SDK and its WebAssembly narrate every step.
  for (const level of ['debug', 'info', 'warn']) vi.spyOn(console, level).mockReturnValue();
  logger.disableAll();
  const user = await other.register();
  const { token: accessToken, userId, deviceId } = user;
  const client = createClient({ baseUrl: other.url, accessToken, userId, deviceId });
  atEnd(() => client.stopClient());
  await client.initRustCrypto({ useIndexedDB: false });
  await client.getCrypto().bootstrapCrossSigning({});
  let requests = 0;
  const fetchFn = (url, init) => fetch(new URL(new URL(url).pathname, [writer, other][requests++ % 2].url), init);

  const shown = new MSC4108RendezvousSession({ client, fetchFn });
  await shown.send('');
  const oldChannel = new MSC4108SecureChannel(shown);
  const oldDevice = new MSC4108SignInWithQR(oldChannel, false, client);
  await oldDevice.generateCode();
  const code = QrCodeData.fromBytes(oldDevice.code);
  const newChannel = new MSC4108SecureChannel(
    new MSC4108RendezvousSession({ url: code.rendezvousUrl, fetchFn }),
    code.publicKey,
  );
  const newDevice = new MSC4108SignInWithQR(newChannel, true);
  await Promise.all([oldDevice.negotiateProtocols(), newDevice.negotiateProtocols()]);
  expect(newChannel.getCheckCode()).toBe(oldChannel.getCheckCode());

  // The SDK has no code for the new device's part of the grant.
  const app = await OAuthApp.register(other.url);
  const grant = await app.post('device_authorization', { scope: scopeOf('PHONE') });
  const { verification_uri, verification_uri_complete } = grant;
  await newChannel.secureSend({
    type: 'm.login.protocol',
    protocol: 'device_authorization_grant',
    device_authorization_grant: { verification_uri, verification_uri_complete },
    device_id: 'PHONE',
  });
  const { verificationUri } = await oldDevice.deviceAuthorizationGrant();
  async function signIn() {
    expect(await newChannel.secureReceive()).toEqual({ type: 'm.login.protocol_accepted' });
    const browser = new WebClient([other.url]);
    await browser.open(verificationUri);
    await browser.press('Sign in', { username: userId, password: PASSWORD });
    await browser.press('Allow');
    expect(await app.client(await app.poll(grant)).get('/account/whoami')).toMatchObject({
      user_id: userId,
      device_id: 'PHONE',
    });
    return newDevice.shareSecrets();
  }
  const [given, received] = await Promise.all([oldDevice.shareSecrets(), signIn()]);
  expect(received.secrets.cross_signing).toEqual({ ...given.secrets.cross_signing, master_key: expect.any(String) });
  await oldDevice.close();
  expect((await fetch(code.rendezvousUrl)).status).toBe(404);
});

test('messages, sessions and their lives are bounded', async () => {
  const path = new URL((await open('x'.repeat(4096))).body.url).pathname;
  expect(outcome(await open('x'.repeat(4097)))).toBe('413 M_TOO_LARGE');
  expect(outcome(await open('<p>', { 'content-type': 'text/html' }))).toBe('400 M_INVALID_PARAM');
  await Promise.allSettled(Array.from({ length: 1000 }, () => writer.node.submit(openRendezvous, { data: '' })));
  expect(outcome(await open(''))).toBe('503 M_UNKNOWN');
  expect((await other.anonymous().request('GET', path)).status).toBe(200);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 180_000 });
  expect([(await other.anonymous().request('GET', path)).status, (await open('')).status]).toEqual([404, 201]);
});

test('a poll that finds no writer keeps its tag, and a new writer ends the rendezvous', async () => {
  const opened = await open('mine');
  const [path, etag] = [new URL(opened.body.url).pathname, opened.headers.get('etag')];
  const poll = () => other.anonymous().request('GET', path, undefined, { 'if-none-match': etag });
  await writer.stop();
  const lost = await poll();
  expect([lost.status, lost.headers.get('etag')]).toEqual([503, etag]);
  await writer.resume();
  await eventually(async () => (await poll()).status === 404);
});
