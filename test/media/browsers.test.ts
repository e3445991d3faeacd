// Media is read as forgivingly as a browser reads it.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { imageSourceOf } from '../../src/services/media/bitmaps.js';
import { summarisePage } from '../../src/services/media/page-summary.js';
import { enc } from '../support/client.js';
import { download, upload } from '../support/media.js';
import { atEnd } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

const pages = new Map();
let user;
let web;
beforeAll(async () => {
  const server = await TestServer.start({
    media: { url_previews: true },
    federation: { allowed_ranges: ['127.0.0.0/8'] },
  });
  user = await server.register();
  const site = createServer(({ url }, response) => {
    const [body, headers, status = 200] = pages.get(url) ?? ['', {}, 404];
    response.writeHead(status, headers).end(body);
  });
  await once(site.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => site.close().closeAllConnections());
  web = `http://127.0.0.1:${site.address().port}`;
});

const HTML = { 'content-type': 'text/html' };
const latin1 = (text) => Buffer.from(text, 'latin1');
const noise = () =>
  sharp({
    create: {
      width: 200,
      height: 100,
      channels: 3,
      background: 'red',
      noise: { type: 'gaussian', mean: 128, sigma: 30 },
    },
  });
const thumbnailOf = async (bytes) =>
  user.request(
    'GET',
    `/_matrix/client/v1/media/thumbnail/${await upload(user, bytes, 'application/octet-stream')}?width=50&height=25`,
  );

function preview(body, headers: object = HTML) {
  const path = `/page${pages.size}`;
  pages.set(path, [body, headers]);
  return user.get(`/_matrix/client/v1/media/preview_url?url=${enc(web + path)}`);
}

test.each([
  ['a JPEG', () => noise().jpeg()],
  ['a progressive JPEG', () => noise().jpeg({ progressive: true })],
  ['a CMYK JPEG', () => noise().toColourspace('cmyk').jpeg()],
  ['a PNG', () => noise().png()],
  ['a GIF', () => noise().gif()],
  ['a WebP', () => noise().webp()],
  ['a WebP with a colour profile', () => noise().withIccProfile('p3').webp()],
  ['a lossless WebP', () => noise().webp({ lossless: true })],
])('%s has a thumbnail when it is cut short, or has more after its end', async (_name, make) => {
  const whole = await make().toBuffer();
  for (const bytes of [whole.subarray(0, -40), whole.subarray(0, -5000), Buffer.concat([whole, latin1('more')])]) {
    const answer = await thumbnailOf(bytes);
    expect([bytes.length - whole.length, answer.status]).toEqual([bytes.length - whole.length, 200]);
    expect(await sharp(answer.bytes).metadata()).toMatchObject({ width: 50, height: 25 });
  }
});

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const numbers = (...values) => Buffer.from(Int32Array.from(values).buffer);
const info = (rows, bits, compression = 0, colours = 0) =>
  numbers(40, 2, rows, 1 + bits * 65536, compression, 0, 0, 0, colours, 0);
const bitmap = (head, pixels) => Buffer.concat([latin1('BM'), numbers(0, 0, 14 + head.length), head, hex(pixels)]);
const icon = (image) => Buffer.concat([hex('0000 0100 0100 02020000 0100 2000'), numbers(image.length, 22), image]);
const RED_AND_BLUE = hex('0000ff00 ff000000');
/** Each is red and blue above, and blue and blue below. */
const BITMAPS = {
  '24 bits': bitmap(info(2, 24), 'ff0000 ff0000 0000 0000ff ff0000 0000'),
  '32 bits from the top': bitmap(info(-2, 32), '0000ff00 ff000000 ff000000 ff000000'),
  '16 masked bits': bitmap(Buffer.concat([info(2, 16, 3), numbers(0xf800, 0x7e0, 0x1f)]), '1f00 1f00 00f8 1f00'),
  '1 bit': bitmap(Buffer.concat([info(2, 1), RED_AND_BLUE]), 'c0000000 40000000'),
  'an icon of 4 bits': icon(
    Buffer.concat([info(4, 4, 0, 2), RED_AND_BLUE, hex('11000000 01000000 00000000 00000000')]),
  ),
};

test.each(Object.entries(BITMAPS))('a bitmap has a thumbnail: %s', async (_name, bytes) => {
  const pixels = await sharp((await thumbnailOf(bytes)).bytes)
    .ensureAlpha()
    .raw()
    .toBuffer();
  expect(pixels).toEqual(hex('ff0000ff 0000ffff 0000ffff 0000ffff'));
});

test('an icon may hold a PNG, and a damaged bitmap is refused or stays within its size', async () => {
  expect((await thumbnailOf(icon(await noise().png().toBuffer()))).status).toBe(200);
  expect((await thumbnailOf(latin1('BM'))).status).toBe(400);
  const damage = fc.array(fc.tuple(fc.nat(70), fc.nat(255)), { maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...Object.values(BITMAPS)), damage, async (whole, changes) => {
      const bytes = Buffer.from(whole);
      for (const [at, value] of changes) bytes[at] = value;
      const source = await imageSourceOf(bytes, 1000).catch(() => undefined);
      return (
        !source?.raw ||
        (source.bytes.length === 4 * source.raw.width * source.raw.height && source.bytes.length <= 4000)
      );
    }),
  );
});

test.each([
  ['text/plain', 'text/plain; charset=UTF-8'],
  ['TEXT/CSV; header=present', 'TEXT/CSV; header=present; charset=UTF-8'],
  ['application/json', 'application/json; charset=UTF-8'],
  ['text/plain; Charset=koi8-r', 'text/plain; Charset=koi8-r'],
  ['image/png', 'image/png'],
])('%s is served as %s', async (given, served) => {
  expect((await download(user, await upload(user, '"é"', given))).headers.get('content-type')).toBe(served);
});

test.each([
  ['windows-1252', 'text/html; charset=windows-1252', latin1('<title>It\x92s \x805'), 'It’s €5'],
  ['Latin-1, which means the same', 'text/html;charset="ISO-8859-1"', latin1('<title>It\x92s \x805'), 'It’s €5'],
  ['nothing declared', 'text/html', latin1('<title>It\x92s \x805'), 'It’s €5'],
  ['UTF-8, undeclared and cut short', 'text/html', Buffer.from('<title>Ёж</title>ёж').subarray(0, -1), 'Ёж'],
  [
    'a late declaration',
    'text/html',
    latin1(`<!-- charset=utf-8 ${'x'.repeat(5000)}--><meta charset=cp1251><title>\xa8\xe6`),
    'Ёж',
  ],
  [
    'http-equiv',
    'text/html; charset=unheard-of',
    latin1('<meta http-equiv=Content-Type content="text/html; charset=Shift_JIS"><title>\x93\xfa\x96\x7b'),
    '日本',
  ],
  [
    'an XML declaration',
    'application/xhtml+xml',
    latin1('<?xml version="1.0" encoding="gb2312"?><title>\xd6\xd0\xce\xc4'),
    '中文',
  ],
  ['a byte order mark', 'text/html; charset=latin1', Buffer.from('\ufeff<title>Ёж', 'utf16le'), 'Ёж'],
  ['UTF-16 that is not', 'text/html', Buffer.from('<meta charset=utf-16><title>Ёж'), 'Ёж'],
  ['entities and controls', 'text/html', Buffer.from('<title>It&#146;s\x07\n &euro;5'), 'It’s €5'],
])('a page is decoded by %s', (_name, type, bytes, title) => {
  expect(summarisePage(bytes, type).properties.get('og:title')).toBe(title);
});

test.each([
  [
    '<meta name=twitter:title content=T><meta name=twitter:description content=D><meta name=twitter:site content=@s><title>x</title>',
    { 'og:title': 'T', 'og:description': 'D', 'og:site_name': '@s' },
  ],
  [
    '<meta name=twitter:title content=T><meta property=og:title content=O><meta NAME=Description content=D>',
    { 'og:title': 'O', 'og:description': 'D' },
  ],
  [
    '<nav>Menu</nav><script>x()</script><p>One <b>bold</b> word.<p>Two.<footer>Legal',
    { 'og:title': null, 'og:description': 'One bold word.\n\nTwo.' },
  ],
  [
    '<svg><title>Logo</title></svg><header><h1>The <i>news</i></h1></header>',
    { 'og:title': 'The news', 'og:description': null },
  ],
  [`<p>${'word '.repeat(200)}`, { 'og:title': null, 'og:description': `${'word '.repeat(99)}word…` }],
])('what a page does not declare is made up: %#', async (page, expected) => {
  expect(await preview(page)).toEqual(expected);
});

test("a page's picture is found as Synapse finds it", async () => {
  const png = await noise().png().toBuffer();
  const small = await noise().resize(4).png().toBuffer();
  pages.set('/in/p.png', [png, { 'content-type': 'image/png' }]);
  pages.set('/embed', [JSON.stringify({ title: 'Clip', thumbnail_url: '/in/p.png' }), {}]);
  for (const page of [
    '<meta name=twitter:image content=/in/p.png>',
    '<meta itemprop=image content=/in/p.png><img src=/none>',
    '<base href=/in/><img src=/none width=1 height=1><img src=p.png width=200 height=100>',
    '<link rel="shortcut icon" href=/in/p.png>',
    '<link rel=alternate type=application/json+oembed href=/embed>',
  ]) {
    expect([page, (await preview(page))['og:image:width']]).toEqual([page, 200]);
  }
  expect(await preview(`<img src="data:image/png;base64,${small.toString('base64')}">`)).toMatchObject({
    'og:image:width': 4,
  });
});

test('a page may be compressed, have no type, or be far larger than what is read of it', async () => {
  const page = '<title>Packed</title>';
  for (const [encoding, pack] of [
    ['gzip', gzipSync],
    ['br', brotliCompressSync],
    ['deflate', deflateSync],
    ['deflate', deflateRawSync],
  ]) {
    expect((await preview(pack(page), { ...HTML, 'content-encoding': encoding }))['og:title']).toBe('Packed');
  }
  expect((await preview(page, {}))['og:title']).toBe('Packed');
  expect(
    (await preview(gzipSync(page + ' '.repeat(20_000_000)), { ...HTML, 'content-encoding': 'gzip' }))['og:title'],
  ).toBe('Packed');
  await expect(preview(page, { ...HTML, 'content-encoding': 'gzip' })).rejects.toThrow('502');
});

test('any page has a summary that is short and has no control characters', () => {
  const piece = fc.oneof(
    fc.constantFrom(
      '<title>',
      '</title>',
      '<p>',
      '<h1>',
      '<svg>',
      '<meta name=description content="',
      '">',
      '&#',
      '<meta charset=',
    ),
    fc.string({ unit: 'binary' }),
  );
  fc.assert(
    fc.property(fc.array(piece), fc.constantFrom('utf8', 'latin1', 'utf16le'), (pieces, encoding) =>
      [...summarisePage(Buffer.from(pieces.join(''), encoding), 'text/html').properties.values()].every(
        (value) => value.length <= 2000 && !/[^\P{Cc}\n]/u.test(value),
      ),
    ),
  );
});
