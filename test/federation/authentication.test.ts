import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { ModuleRegistry } from '../../src/api/modules/registry.js';
import { canonicalJson } from '../../src/matrix/canonical-json.js';
import { aclAllows } from '../../src/matrix/server-acl.js';
import { SigningKey, signedText, verifyJson, verifySignature } from '../../src/matrix/signing.js';
import { parseXMatrix } from '../../src/matrix/x-matrix.js';
import { serverKeys } from '../../src/projections/views/server-keys.js';
import { FederationClient } from '../../src/services/peers/client.js';
import { Keyring } from '../../src/services/peers/keyring.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';

const KEYS = '/_matrix/key/v2/server';
const ECHO = '/_matrix/federation/test/echo';
const DAY_MS = 86_400_000;
const oldKey = { key_id: 'ed25519:old', key: 'A'.repeat(43), expired_ts: 1000 };

let server;
let peer;
let notary;

const keyFetches = (of) => of.requests.filter(({ url }) => url === KEYS).length;
const keyOf = (of, validAtMs?, keyId = of.key.keyId) =>
  server.node.service(Keyring).publicKey(of.name, keyId, validAtMs);
const statusWith = async (authorization) =>
  (await peer.request(server, 'GET', `${ECHO}/x`, undefined, { authorization })).status;

beforeAll(async () => {
  [peer, notary] = [await ScriptedPeer.start(), await ScriptedPeer.start()];
  server = await startFederatedServer({
    federation: { old_verify_keys: [oldKey], delegate_to: 'matrix.a.test:443', trusted_key_servers: [notary.name] },
  });
  await server.node.service(ModuleRegistry).add('echo', ({ route }) => {
    for (const method of ['GET', 'PUT']) {
      route({
        method,
        path: `${ECHO}/:id`,
        auth: 'server',
        handle: ({ caller, params }) => ({ ...caller, ...params }),
      });
    }
  });
});

describe('X-Matrix', () => {
  test('every spelling that the specification allows is accepted', async () => {
    const [origin, key, sig] = [peer.name, peer.key.keyId, peer.signature(server.name, 'GET', `${ECHO}/x`)];
    for (const header of [
      `X-Matrix origin="${origin}" ,\tdestination="${server.name}"\t, key="${key}" , sig="${sig}"`,
      `x-matrix   SIG="${sig}",Key="${key}",ORIGIN="${origin}",other="a,b=\\"c"`,
      `X-Matrix origin="\\${origin}",key="ed25519\\:peer",sig="${sig}"`,
      `X-Matrix origin=${origin},key=${key},sig="${sig}"`,
    ]) {
      expect(await statusWith(header), header).toBe(200);
    }
  });

  test('a wrong destination, key, signature or form gets 401', async () => {
    const sig = peer.signature(server.name, 'GET', `${ECHO}/x`);
    const start = `X-Matrix origin="${peer.name}",key="${peer.key.keyId}"`;
    for (const header of [
      `${start},sig="${sig}",destination="other.test"`,
      `${start},sig="${peer.signature('other.test', 'GET', `${ECHO}/x`)}"`,
      `${start},sig="${peer.signature(server.name, 'GET', `${ECHO}/y`)}"`,
      `${start},sig="${sig}",origin="other.test"`,
      `${start},sig="${sig}`,
      `X-Matrix origin="${peer.name}",key="__proto__",sig="${sig}"`,
      `X-Matrix origin="a/b",key="ed25519:a",sig="${sig}"`,
      `X-Matrix origin="unresolved.test:1",key="ed25519:a",sig="${sig}"`,
      'Bearer token',
      '',
    ]) {
      expect(await statusWith(header), header).toBe(401);
    }
  });

  test('any quoted value survives parsing', () => {
    fc.assert(
      fc.property(fc.string({ minLength: 1 }), (value) => {
        const header = `X-Matrix origin=a.test,sig=s,key="${value.replace(/["\\]/g, '\\$&')}"`;
        expect(parseXMatrix(header)?.keyId).toBe(value);
      }),
    );
  });

  test('the signature covers the URI as it came, and numbers as they were spelt', async () => {
    for (const id of ['%21a%3Ab%2Fc', '!a:b%2fc']) {
      expect(await peer.ok(server, 'GET', `${ECHO}/${id}?v=%24e`)).toEqual({ origin: peer.name, id: '!a:b/c' });
    }
    await peer.ok(server, 'PUT', `${ECHO}/x`, '{ "z": 1.5, "depth": 9007199254740993 }');
    const sig = peer.signature(server.name, 'PUT', `${ECHO}/x`, { a: 1 });
    const authorization = `X-Matrix origin="${peer.name}",key="${peer.key.keyId}",sig="${sig}"`;
    expect((await peer.request(server, 'PUT', `${ECHO}/x`, { a: 2 }, { authorization })).status).toBe(401);
  });

  test('an outbound request is signed over the encoded URI that is sent', async () => {
    peer.route('PUT', `${ECHO}/:id`, () => ({ ok: true }));
    const [path, body] = [`${ECHO}/${enc('$a/b+c')}`, { b: 1, a: '😀' }];
    const request = { destination: peer.name, method: 'PUT', path, query: { v: ['$x/y', "'1'"], no: undefined }, body };
    expect(await server.node.service(FederationClient).request(request)).toEqual({ ok: true });
    const { url, headers, params } = peer.requests.at(-1);
    expect([url, params.id]).toEqual([`${ECHO}/%24a%2Fb%2Bc?v=%24x%2Fy&v='1'`, '$a/b+c']);
    const text = signedText({ method: 'PUT', uri: url, origin: server.name, destination: peer.name, content: body });
    const { signature = '' } = parseXMatrix(headers.authorization) ?? {};
    expect(verifySignature(text, signature, server.node.signingKey.publicKey)).toBe(true);
  });
});

describe('keys', () => {
  test('the server publishes its keys, its version and its delegation', async () => {
    const { keyId, publicKey } = server.node.signingKey;
    const { body: keys, bytes } = await peer.request(server, 'GET', KEYS);
    expect(String(bytes)).toBe(canonicalJson(keys));
    expect(keys.verify_keys).toEqual({ [keyId]: { key: publicKey } });
    expect(keys.old_verify_keys).toEqual({ 'ed25519:old': { key: oldKey.key, expired_ts: 1000 } });
    expect(keys.valid_until_ts).toBeGreaterThan(Date.now());
    expect(verifyJson(keys, server.name, keyId, publicKey)).toBe(true);
    expect((await peer.ok(server, 'GET', '/_matrix/federation/v1/version')).server.name).toBe('Engram');
    expect(await peer.ok(server, 'GET', '/.well-known/matrix/server')).toEqual({ 'm.server': 'matrix.a.test:443' });
    expect((await peer.request(server, 'GET', '/_matrix/federation/v1/query/nothing')).status).toBe(404);
  });

  test('requests share one fetch, and unknown key IDs cause few more', async () => {
    const other = await ScriptedPeer.start();
    expect(new Set(await Promise.all(Array.from({ length: 20 }, () => keyOf(other))))).toEqual(
      new Set([other.key.publicKey]),
    );
    expect(keyFetches(other)).toBe(1);
    for (let index = 0; index < 100; index++) expect(await keyOf(other, 0, `ed25519:k${index}`)).toBeUndefined();
    expect(keyFetches(other)).toBeLessThan(10);
  });

  test('a key is believed until its stated end, and for a week at most', async () => {
    const other = await ScriptedPeer.start();
    other.route('GET', KEYS, () => other.keyResponse({ valid_until_ts: Date.now() + 365 * DAY_MS }));
    expect(await keyOf(other, Date.now() + 6 * DAY_MS)).toBe(other.key.publicKey);
    expect(await keyOf(other, Date.now() + 8 * DAY_MS)).toBeUndefined();

    const expired = await ScriptedPeer.start();
    expired.route('GET', KEYS, () => expired.keyResponse({ valid_until_ts: 5000 }));
    expect([await keyOf(expired), await keyOf(expired, 5000)]).toEqual([expired.key.publicKey, expired.key.publicKey]);
    expect(await keyOf(expired, 5001)).toBeUndefined();
    expect((await expired.request(server, 'GET', `${ECHO}/x`)).status).toBe(401);
  });

  test('after a rotation the old key is good for its events, and no longer for requests', async () => {
    const other = await ScriptedPeer.start();
    await other.ok(server, 'GET', `${ECHO}/x`);
    const [old, expiredMs] = [other.key, Date.now() + DAY_MS / 2];
    other.key = new SigningKey(other.name, 'ed25519:next', randomBytes(32));
    const response = other.keyResponse({
      old_verify_keys: { [old.keyId]: { key: old.publicKey, expired_ts: expiredMs } },
    });
    other.route('GET', KEYS, () => response);
    await other.ok(server, 'GET', `${ECHO}/x`);
    other.key = old;
    expect((await other.request(server, 'GET', `${ECHO}/x`)).status).toBe(401);
    expect([await keyOf(other, expiredMs), await keyOf(other, expiredMs + 1)]).toEqual([old.publicKey, undefined]);
  });

  test.each([
    ['unsigned', (of) => ({ ...of.keyResponse(), signatures: {} })],
    ['altered', (of) => ({ ...of.keyResponse(), valid_until_ts: Date.now() + 2 * DAY_MS })],
    ['about another server', (of) => of.keyResponse({ server_name: 'other.test' })],
    ['malformed', (of) => of.keyResponse({ verify_keys: { [of.key.keyId]: null } })],
    ['too large', (of) => of.keyResponse({ padding: 'x'.repeat(100_000) })],
    ['no JSON', () => reply(200, '<html>')],
  ])('a response that is %s gives no key and no record', async (_, answer) => {
    const other = await ScriptedPeer.start();
    other.route('GET', KEYS, () => answer(other));
    expect(await keyOf(other)).toBeUndefined();
    expect(keyFetches(other)).toBe(1);
    expect(await server.node.views.get(serverKeys, [other.name])).toBeUndefined();
  });

  test('a trusted key server stands in for a server that is gone, if it signs what it passes on', async () => {
    const [gone, unsigned] = [await ScriptedPeer.start(), await ScriptedPeer.start()];
    await Promise.all([gone.stop(), unsigned.stop()]);
    const server_keys = [notary.key.signJson(gone.keyResponse()), unsigned.keyResponse()];
    notary.route('POST', '/_matrix/key/v2/query', () => ({ server_keys }));
    expect([await keyOf(gone), await keyOf(unsigned)]).toEqual([gone.key.publicKey, undefined]);
  });

  test('as a notary it countersigns, also from the log once the server is gone', async () => {
    const other = await ScriptedPeer.start();
    const [first] = (await peer.ok(server, 'GET', `/_matrix/key/v2/query/${other.name}`)).server_keys;
    for (const key of [other.key, server.node.signingKey]) {
      expect(verifyJson(first, key.serverName, key.keyId, key.publicKey)).toBe(true);
    }
    await other.stop();
    await server.restart({ deleteViews: true });
    const query = (server_keys) => peer.request(server, 'POST', '/_matrix/key/v2/query', { server_keys });
    const later = { [other.key.keyId]: { minimum_valid_until_ts: Date.now() + 3 * DAY_MS } };
    expect((await query({ [other.name]: later, 'unresolved.test:1': {}, 'no name': {} })).body).toEqual({
      server_keys: [first],
    });
    expect((await query({})).body).toEqual({ server_keys: [] });
    expect((await query({ [other.name]: null })).status).toBe(400);
    await server.expectReplayToMatch();
  });
});

test.each([
  [{ allow: ['*'], deny: ['EVIL.test'] }, 'evil.TEST:8448', false],
  [{ allow: ['*'], deny: ['*.evil.test'] }, 'evil.test', true],
  [{ allow: ['?.test', 7] }, 'a.test', true],
  [{ allow: ['a.test'] }, 'abtest', false],
  [{ allow: '*' }, 'a.test', false],
  [{ allow: ['*'], allow_ip_literals: false }, '[::1]:8448', false],
  [{ allow: ['*'], allow_ip_literals: false }, '127.0.0.1', false],
  [{ allow: ['*'], allow_ip_literals: false }, '1a.test', true],
  [{ allow: ['*'], allow_ip_literals: 0 }, '127.0.0.1', true],
])('the ACL %j for %s gives %s', (acl, serverName, allowed) => {
  expect(aclAllows(acl, serverName)).toBe(allowed);
});
