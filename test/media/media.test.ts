import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { download, upload } from '../support/media.js';
import { atEnd, eventually } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';
import { TestServer } from '../support/server.js';

let server, alice, bob, admin, peer, web;
const image = (width, height) =>
  sharp({ create: { width, height, channels: 3, background: 'red' } })
    .png()
    .toBuffer();
const thumbnail = (client, id, query) => client.request('GET', `/_matrix/client/v1/media/thumbnail/${id}?${query}`);
const outcome = ({ status, body }) => `${status} ${body.errcode ?? body}`;
const preview = (client, url) => client.request('GET', `/_matrix/client/v1/media/preview_url?url=${enc(url)}`);

function isOnDisk(text) {
  const hash = createHash('sha256').update(text).digest('hex');
  return existsSync(join(server.config.data_dir, 'media', hash.slice(0, 2), hash));
}

beforeAll(async () => {
  server = await startFederatedServer({
    media: { max_bytes: 100_000, max_pixels: 1_000_000, url_previews: true, cache_bytes: 50_000 },
  });
  [alice, bob, admin, peer] = [
    await server.register(),
    await server.register(),
    await server.registerAdmin(),
    await ScriptedPeer.start(),
  ];
  const picture = await image(30, 20);
  const site = createServer(({ url }, response) => {
    if (url === '/picture') return response.setHeader('content-type', 'image/png').end(picture);
    const page =
      '<title>Caf\xe9 &amp; bar</title><meta name=description content="Open late"><meta property="og:image" content="picture">';
    response.setHeader('content-type', 'text/html; charset=iso-8859-1').end(Buffer.from(page, 'latin1'));
  });
  await once(site.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => site.close().closeAllConnections());
  web = `http://127.0.0.1:${site.address().port}`;
});

test('an upload comes back whole or by range, and only with a token', async () => {
  const id = await upload(alice, '0123456789', 'text/plain', 'a;b "c" é😀.txt');
  const { headers, body } = await download(bob, id);
  expect(body).toBe('0123456789');
  expect(headers.get('content-disposition')).toBe(
    `inline; filename="a;b \\"c\\" __.txt"; filename*=UTF-8''a%3Bb%20%22c%22%20%C3%A9%F0%9F%98%80.txt`,
  );
  for (const [range, expected] of [
    ['2-4', '206 234'],
    ['7-', '206 789'],
    ['-2', '206 89'],
    ['8-99', '206 89'],
    ['10-', '416 M_UNKNOWN'],
    ['5-2', '200 0123456789'],
  ]) {
    expect(outcome(await download(bob, id, { range: `bytes=${range}` }))).toBe(expected);
  }
  expect(outcome(await download(server.anonymous(), id))).toBe('401 M_MISSING_TOKEN');
  expect(await server.anonymous().refusal('GET', `/_matrix/media/v3/download/${id}`)).toBe('404 M_NOT_FOUND');
  expect(outcome(await download(bob, `${server.name}/..%2Fsigning.key`))).toBe('400 M_INVALID_PARAM');
  expect(outcome(await download(bob, await upload(alice, '')))).toBe('200 ');
});

test.each(['text/html', 'image/svg+xml', 'image/png;,text/html'])('%s is an attachment in a sandbox', async (type) => {
  const { headers } = await download(bob, await upload(alice, '<script>', type, 'x\r\nSet-Cookie: a=b'));
  expect(headers.get('content-disposition')).toMatch(/^attachment; filename="x__Set-Cookie/);
  expect(headers.get('content-security-policy')).toMatch(/^sandbox; default-src 'none'/);
  expect(headers.get('set-cookie')).toBeNull();
});

test('too large an upload is refused, announced or streamed, and leaves nothing behind', async () => {
  const before = server.node.views.position;
  expect(await alice.refusal('POST', '/_matrix/media/v3/upload', Buffer.alloc(100_001))).toBe('413 M_TOO_LARGE');
  const body = new Blob([Buffer.alloc(100_001)]).stream();
  const streamed = await fetch(`${server.url}/_matrix/media/v3/upload?access_token=${alice.token}`, {
    method: 'POST',
    body,
    duplex: 'half',
  });
  expect(streamed.status).toBe(413);
  expect(server.node.views.position).toBe(before);
  expect(readdirSync(join(server.config.data_dir, 'media/incoming'))).toEqual([]);
});

test('a download waits for an announced upload, which only its owner can make, once', async () => {
  const id = (await alice.post('/_matrix/media/v1/create')).content_uri.slice(6);
  const path = `/_matrix/media/v3/upload/${id}`;
  expect(outcome(await download(bob, `${id}?timeout_ms=0`))).toBe('504 M_NOT_YET_UPLOADED');
  const waiting = download(bob, `${id}?timeout_ms=60000`);
  expect(await bob.refusal('PUT', path, 'mine')).toBe('403 M_FORBIDDEN');
  await alice.put(path, 'late');
  expect(outcome(await waiting)).toBe('200 late');
  expect(await alice.refusal('PUT', path, 'again')).toBe('409 M_CANNOT_OVERWRITE_MEDIA');
  expect(await alice.refusal('PUT', `${path}x`, 'unknown')).toBe('404 M_NOT_FOUND');
});

test('thumbnails scale and crop, never enlarge, and refuse what is too large or no picture', async () => {
  const id = await upload(alice, await image(400, 200), 'image/png');
  for (const [query, size] of [
    ['width=50&height=50', [100, 50]],
    ['width=50&height=50&method=crop', [50, 50]],
    ['width=900&height=900', [400, 200]],
  ]) {
    const { width, height } = await sharp((await thumbnail(bob, id, query)).bytes).metadata();
    expect([width, height]).toEqual(size);
  }
  expect(outcome(await thumbnail(bob, id, 'width=0&height=5'))).toBe('400 M_INVALID_PARAM');
  const svg = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>';
  expect(outcome(await thumbnail(bob, await upload(alice, svg, 'image/png'), 'width=5&height=5'))).toBe(
    '400 M_UNKNOWN',
  );
  expect(
    outcome(await thumbnail(bob, await upload(alice, await image(1001, 1000), 'image/png'), 'width=5&height=5')),
  ).toBe('413 M_TOO_LARGE');
});

test('media crosses to another Engram, and stays when that one is gone', async () => {
  const other = await startFederatedServer({ media: { unauthenticated: true } });
  const id = await upload(await other.register(), await image(64, 64), 'image/png', '100% 🐔.png');
  expect((await other.anonymous().request('GET', `/_matrix/media/r0/download/${id}`)).status).toBe(200);
  expect((await download(bob, id)).headers.get('content-disposition')).toContain(`UTF-8''100%25%20%F0%9F%90%94.png`);
  expect(outcome(await download(bob, `${other.name}/unknown`))).toBe('404 M_NOT_FOUND');
  await other.stop();
  expect((await thumbnail(bob, id, 'width=8&height=8')).status).toBe(200);
});

test('the forms that other servers give their media are all read', async () => {
  const metadata = '--b\r\nContent-Type: application/json\r\n\r\n{}\r\n--b\r\n';
  const forms = {
    bare: `${metadata}Content-Type: text/plain\r\nContent-Disposition: inline; filename="a;b%20c"\r\n\r\nbare\r\n--b--`,
    headless: `\r\n--b\r\n\r\n{}\r\n--b\r\n\r\nheadless\r\n--b--\r\n`,
    moved: `${metadata}Location: ${web}/picture\r\n\r\n--b--`,
    cut: `${metadata}\r\nnever ends`,
    huge: `${metadata}\r\n${'x'.repeat(100_001)}\r\n--b--`,
  };
  peer.route('GET', '/_matrix/federation/v1/media/download/:id', ({ params }) =>
    forms[params.id]
      ? reply(200, forms[params.id], { 'content-type': 'multipart/mixed; boundary="b"' })
      : reply(404, { errcode: 'M_UNRECOGNIZED' }),
  );
  peer.route('GET', '/_matrix/media/v3/download/:origin/:id', () =>
    reply(200, 'old path', { 'content-type': 'text/plain' }),
  );
  const fetched = (id) => download(bob, `${peer.name}/${id}`);
  expect((await fetched('bare')).headers.get('content-disposition')).toContain('filename="a;b%20c"');
  expect(outcome(await fetched('headless'))).toBe('200 headless');
  expect((await fetched('moved')).headers.get('content-type')).toBe('image/png');
  expect(outcome(await fetched('legacy'))).toBe('200 old path');
  expect(outcome(await fetched('cut'))).toBe('502 M_UNKNOWN');
  expect(outcome(await fetched('huge'))).toBe('502 M_TOO_LARGE');

  // Past the cache's limit the oldest copies go.
  forms.large = `${metadata}\r\n${'x'.repeat(49_999)}\r\n--b--`;
  expect(isOnDisk('headless')).toBe(true);
  expect((await fetched('large')).status).toBe(200);
  await eventually(() => !isOnDisk('headless'));
});

test('URL previews are off by default, and stay behind the address guard', async () => {
  const { body } = await preview(alice, `${web}/page`);
  expect(body).toMatchObject({
    'og:title': 'Café & bar',
    'og:description': 'Open late',
    'og:image:width': 30,
    'og:image:height': 20,
  });
  expect((await download(bob, body['og:image'].slice(6))).bytes).toHaveLength(body['matrix:image:size']);
  expect(outcome(await preview(alice, 'not a url'))).toBe('400 M_INVALID_PARAM');
  expect(outcome(await preview(await (await TestServer.start()).register(), web))).toBe('404 M_UNRECOGNIZED');
  expect(
    outcome(await preview(await (await TestServer.start({ media: { url_previews: true } })).register(), web)),
  ).toBe('403 M_FORBIDDEN');
});

test('administrators quarantine, protect and delete, and shared bytes go with their last user', async () => {
  const carol = await server.register();
  const [first, second] = [await upload(carol, 'shared'), await upload(carol, 'shared')];
  const roomId = await carol.createRoom();
  await carol.send(roomId, { msgtype: 'm.file', body: 'f', url: `mxc://${first}` });
  expect(await admin.get(`/_synapse/admin/v1/room/${enc(roomId)}/media`)).toEqual({
    local: [`mxc://${first}`],
    remote: [],
  });
  await admin.post(`/_synapse/admin/v1/media/protect/${second.split('/')[1]}`);
  expect(await admin.post(`/_synapse/admin/v1/user/${enc(carol.userId)}/media/quarantine`)).toEqual({
    num_quarantined: 1,
  });
  expect([(await download(bob, first)).status, (await download(bob, second)).status]).toEqual([404, 200]);
  expect(await admin.get(`/_synapse/admin/v1/users/${enc(carol.userId)}/media?limit=1`)).toMatchObject({
    total: 2,
    next_token: 1,
  });

  await admin.ok('DELETE', `/_synapse/admin/v1/media/${first}`);
  expect(outcome(await download(bob, second))).toBe('200 shared');
  await admin.ok('DELETE', `/_synapse/admin/v1/media/${second}`);
  await eventually(() => !isOnDisk('shared'));
  expect(outcome(await download(bob, await eventually(() => upload(carol, 'shared'))))).toBe('200 shared');
});

test('a replay gives the same views', () => server.expectReplayToMatch());
