import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { addExternalId, createAccountWithIdentities } from '../../src/ingest/deciders/identities.js';
import { eraseStopped } from '../../src/node/offline/erase.js';
import { ownerOfExternalId } from '../../src/projections/views/external-ids.js';
import { canonicalEmail } from '../../src/support/email-address.js';
import { enc, PASSWORD } from '../support/client.js';
import { TestServer } from '../support/server.js';

let server: TestServer;
let admin;

beforeAll(async () => {
  server = await TestServer.start();
  admin = await server.registerAdmin();
});

const userPath = (name) => `/_synapse/admin/v2/users/@${name}:${server.name}`;
const emails = (...addresses) => ({ threepids: addresses.map((address) => ({ medium: 'email', address })) });
const ids = (auth_provider, external_id) => ({ external_ids: [{ auth_provider, external_id }] });
const put = (name, body) => admin.request('PUT', userPath(name), body);
const lookUp = async (kind, id) => (await admin.request('GET', `/_synapse/admin/v1/${kind}/users/${enc(id)}`)).body;

test('an address has one spelling, and nothing in it can be read as a second recipient or header', () => {
  expect(canonicalEmail(' Strauß@Example.COM ')).toBe('strauss@example.com');
  expect(canonicalEmail('ΟΔΟΣ@Straße.de')).toBe('οδοσ@straße.de');
  expect(canonicalEmail('a@XN--E1AFMKFD.xn--p1ai')).toBe('a@пример.рф');
  expect(canonicalEmail('mıke@example.org')).toBe('mıke@example.org');
  expect(canonicalEmail("O'Neil+tag@例え.jp")).toBe("o'neil+tag@例え.jp");
  const bad = ['', 'a', 'a@', '@b', 'a@b@c', 'a b@c', 'a@b,c@d', 'a@b\r\nBcc: c', '<a@b>', '"a"@b', 'a..b@c', 'a@b.'];
  for (const text of [...bad, 'a\u202e@b', '\ud800@b', 'a@[127.0.0.1]', `${'é'.repeat(127)}@b`]) {
    expect(canonicalEmail(text), text).toBeUndefined();
  }
  const spellings = fc.string({ unit: 'grapheme', minLength: 1, maxLength: 4 });
  const isStable = (local) => {
    const address = canonicalEmail(`${local}@example.org`);
    if (address) expect(canonicalEmail(address)).toBe(address);
  };
  fc.assert(fc.property(spellings, isStable), { seed: 1, numRuns: 2000 });
});

test('an administrator gives addresses, which log in and have one owner each', async () => {
  const made = await put('ada', { password: PASSWORD, ...emails('Ada@Example.org', 'ADA@example.org', 'б@пример.рф') });
  expect(made.status).toBe(201);
  expect(made.body.threepids.map(({ address }) => address)).toEqual(['ada@example.org', 'б@пример.рф']);
  expect(await lookUp('threepid/email', 'aDa@example.ORG')).toEqual({ user_id: made.body.name });
  const identifier = { type: 'm.id.thirdparty', medium: 'email', address: 'Б@пример.рф' };
  for (const named of [{ identifier }, { medium: 'email', address: 'ada@example.org' }]) {
    const login = await server.anonymous().post('/login', { type: 'm.login.password', password: PASSWORD, ...named });
    expect(login.user_id).toBe(made.body.name);
  }

  for (const [body, errcode] of [
    [emails('ada@example.org'), 'M_THREEPID_IN_USE'],
    [emails('nonsense'), 'M_INVALID_PARAM'],
    [emails(...Array.from({ length: 21 }, (_, n) => `n${n}@example.org`)), 'M_INVALID_PARAM'],
    [{ threepids: [{ medium: 'msisdn', address: '447700900000' }] }, 'M_INVALID_PARAM'],
  ]) {
    expect((await put('bea', body)).body.errcode).toBe(errcode);
  }
  expect(await admin.refusal('GET', userPath('bea'))).toBe('404 M_NOT_FOUND');

  expect((await put('ada', emails('б@пример.рф'))).body.threepids).toEqual(made.body.threepids.slice(1));
  expect((await put('ada', { displayname: 'Ada' })).body.threepids).toHaveLength(1);
  const race = await Promise.all(['bea', 'cai', 'dan'].map((name) => put(name, emails('ada@example.org'))));
  expect(race.map(({ status }) => status).sort()).toEqual([201, 400, 400]);
});

test('an external ID goes by its issuer once that is known, and outlasts its account', async () => {
  const userId = (await put('eve', ids('oidc-club', 'sub/1'))).body.name;
  expect(await lookUp('auth_providers/oidc-club', 'sub/1')).toEqual({ user_id: userId });
  expect((await lookUp('auth_providers/oidc-club', 'SUB/1')).errcode).toBe('M_NOT_FOUND');
  expect((await put('fay', ids('club', 'sub/1'))).status).toBe(409);

  const id = { provider: 'oidc-club', issuer: 'https://id.example.org', subject: 'sub/1' };
  const owner = (change) => ownerOfExternalId(server.node.views, { ...id, ...change });
  expect([await owner({}), await owner({ provider: 'other' })]).toEqual([userId, undefined]);
  await server.node.submit(addExternalId, { userId, id });
  expect((await put('eve', { ...ids('oidc-club', 'sub/1'), deactivated: true })).body).toMatchObject(
    ids('oidc-club', 'sub/1'),
  );
  expect([await owner({ provider: 'other' }), await owner({ issuer: 'https://other.example' })]).toEqual([
    userId,
    undefined,
  ]);
  const second = { userId: `@fay:${server.name}`, externalIds: [id] };
  await expect(server.node.submit(createAccountWithIdentities, second)).rejects.toThrow('already belongs');
  expect(await admin.refusal('GET', userPath('fay'))).toBe('404 M_NOT_FOUND');
});

test('what is removed, or goes with its account, is erased from every file', async () => {
  await put('gus', { ...emails('qz7-removed@x.example', 'kept@x.example'), ...ids('saml', 'wv9-subject') });
  await put('hal', emails('jx3-closed@x.example'));
  await put('gus', { ...emails('kept@x.example'), external_ids: [] });
  expect((await put('hal', { deactivated: true })).body.threepids).toEqual([]);
  await server.stop();
  await eraseStopped(server.node.settings, true);
  const files = readdirSync(server.config.data_dir, { recursive: true, withFileTypes: true });
  const held = Buffer.concat(files.filter((f) => f.isFile()).map((f) => readFileSync(join(f.parentPath, f.name))));
  expect(['qz7-', 'wv9-', 'jx3-', 'kept@x'].filter((text) => held.includes(text))).toEqual(['kept@x']);
  await server.resume();
  await server.expectReplayToMatch();
  expect((await put('ivy', emails('jx3-closed@x.example'))).status).toBe(201);
});
