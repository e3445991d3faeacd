import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { beforeAll, describe, expect, test } from 'vitest';
import { ModuleRegistry } from '../../src/api/modules/registry.js';
import { addModule, FileReply, MatrixError, Reply, Type } from '../../src/module-api.js';
import { headOf, openSocket } from '../access/sockets.js';
import { eventually, scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

let server, client;
const registry = () => server.node.service(ModuleRegistry);
const idle = () => eventually(() => registry().list('probe')[0].inFlight === 0);

beforeAll(async () => {
  server = await TestServer.start({ log_level: 'silent' });
  client = server.anonymous();
  const outer = scratchFolder();
  const folder = join(outer, 'public');
  mkdirSync(join(folder, 'inner'), { recursive: true });
  for (const name of ['secret.txt', 'public/.hidden', 'public/привет.txt']) writeFileSync(join(outer, name), 'text');
  await addModule(server.node, 'probe', ({ route }) => {
    const get = (path, handle, extra = {}) => route({ method: 'GET', path, auth: 'none', handle, ...extra });
    const post = (path, handle, extra = {}) => get(path, handle, { method: 'POST', ...extra });
    post('/_echo', ({ body, raw }) => ({ body, type: raw.headers['content-type'] }), { maxBodyBytes: 20_000 });
    post('/_stream', async ({ raw }) => ({ text: String(Buffer.concat(await raw.toArray())) }), { streams: true });
    get('/_matrix/probe/v3/url/:part', ({ raw, params }) => ({ url: raw.url, part: params.part }));
    get('/_throws', () => Promise.reject('not an Error'));
    get('/_bad_status', () => Promise.reject(new MatrixError(999, 'M_UNKNOWN', 'As another service said')));
    get('/_bad_header', () => new Reply(200, {}, { location: 'a\nb' }));
    get(
      '/_broken',
      () =>
        new Reply(
          200,
          new Readable({
            read() {
              this.destroy(new Error('gone'));
            },
          }),
        ),
    );
    get('/_files/:name', ({ params }) => new FileReply(folder, params.name), { page: true });
    const greet = ({ body, cookies }) => {
      cookies.set('name', body.name);
      return { before: cookies.get('name') };
    };
    post('/_form', greet, { page: true, maxBodyBytes: 100, body: Type.Object({ name: Type.String() }) });
  });
});

describe('bodies', () => {
  test.each(['application/json', 'text/plain', FORM['content-type'], 'json', 'a/b; c', ''])(
    'one that is called %j is taken all the same',
    async (type) => {
      const send = async (path) => (await client.request('POST', path, '{"é":1}', { 'content-type': type })).body;
      expect(await send('/_echo')).toEqual({ body: { é: 1 }, type });
      expect(await send('/_stream')).toEqual({ text: '{"é":1}' });
    },
  );

  test('one that is not JSON leaves the connection open', async () => {
    const socket = await openSocket(server.url);
    socket.write(`${headOf('POST', '/v3/login', '', 1)}{${headOf('GET', '/versions')}`);
    await eventually(() => expect(socket.received.match(/(?<=HTTP\/1.1 )\d+/g)).toEqual(['400', '200']));
  });

  test("one in chunks is held to the route's limit, and one that is cut short is let go", async () => {
    const head = 'POST /_echo HTTP/1.1\r\nhost: x\r\ntransfer-encoding: chunked\r\n\r\n';
    const [long, short] = [await openSocket(server.url), await openSocket(server.url)];
    long.write(head + '1\r\n \r\n'.repeat(20_001));
    await eventually(() => expect(long.received).toMatch(/ 413 .*may have 20000 bytes/s));
    short.write(head + '1\r\n \r\n'.repeat(5000));
    await eventually(() => registry().list('probe')[0].inFlight === 1);
    short.destroy();
    await idle();
  });
});

describe('routing', () => {
  test('a route sees the URL as it came, under an old prefix too', async () => {
    const url = '/_matrix/probe/r0/url/%21a%2Fb?x=%3A';
    expect(await client.get(url)).toEqual({ url, part: '!a/b' });
  });

  test.each([
    ['PATCH', '/_echo', '405 M_UNRECOGNIZED'],
    ['PROPFIND', '/_nothing', '404 M_UNRECOGNIZED'],
    ['PUT', '/_matrix/probe/r0/url/x', '405 M_UNRECOGNIZED'],
    ['GET', '/_matrix/probe/v3/url/%ff', '400 M_INVALID_PARAM'],
    ['GET', `/_matrix/probe/v3/url/${'x'.repeat(4097)}`, '404 M_UNRECOGNIZED'],
    ['OPTIONS', '/_matrix/probe/v3/url/%ff', '200 undefined'],
    ['GET', '/_throws', '500 M_UNKNOWN'],
    ['GET', '/_bad_status', '500 M_UNKNOWN'],
    ['GET', '/_bad_header', '500 M_UNKNOWN'],
  ])("%s, case %#, is answered in the protocol's form", async (method, path, expected) => {
    const { status, body, headers } = await client.request(method, path, undefined, { 'content-type': 'odd' });
    expect(`${status} ${body.errcode}`).toBe(expected);
    expect(Object.fromEntries(headers)).toMatchObject({
      'content-type': 'application/json',
      'access-control-allow-origin': '*',
    });
    await idle();
  });

  test('a stream that fails breaks its connection', async () => {
    await expect(client.get('/_broken')).rejects.toThrow();
    await idle();
  });

  test('a module with a path that Fastify refuses does not load, and harms no other', async () => {
    const loading = addModule(server.node, 'odd', ({ route }) => {
      for (const path of ['/_fine', '/_odd/*/x']) route({ method: 'GET', path, auth: 'none', handle: () => ({}) });
    });
    await expect(loading).rejects.toThrow('The module odd did not load');
    expect(await client.refusal('GET', '/_fine')).toBe('404 M_UNRECOGNIZED');
    expect(await client.post('/_echo')).toMatchObject({ body: {} });
  });

  test('no request is dropped while modules load, unload and reload', async () => {
    const alice = await server.register();
    const roomId = await alice.createRoom();
    let changing = true;
    const sending = Promise.all(
      [1, 2, 3, 4].map(async () => {
        const sent = [];
        while (changing) sent.push(await alice.send(roomId, 'still served'));
        return sent;
      }),
    );
    sending.catch(() => {});
    for (let round = 0; round < 5; round++) {
      await registry().unload('admin/');
      await registry().reload('client/');
      await registry().load('admin/');
      await alice.get('/account/whoami');
    }
    changing = false;
    expect((await sending).flat().length).toBeGreaterThanOrEqual(4);
  });
});

describe('pages', () => {
  test('a form is parsed and checked, and cookies go both ways', async () => {
    const answer = await client.request('POST', '/_form', 'name=Zo%C3%AB%3B+x', { ...FORM, cookie: 'name=%D0%AF' });
    expect(answer.body).toEqual({ before: 'Я' });
    expect(answer.headers.get('set-cookie')).toBe('name=Zo%C3%AB%3B%20x; Path=/; HttpOnly; SameSite=Lax');
    const refusal = async (body, headers) => (await client.request('POST', '/_form', body, headers)).body.errcode;
    expect(await refusal('other=1', FORM)).toBe('M_MISSING_PARAM');
    expect(await refusal(`name=${'x'.repeat(100)}`, FORM)).toBe('M_TOO_LARGE');
    expect(await refusal('{"name":"x"}', { 'content-type': 'application/json' })).toBe('M_UNRECOGNIZED');
  });

  test('a file is served from its folder alone', async () => {
    const answer = await client.request('GET', `/_files/${encodeURIComponent('привет.txt')}`);
    expect([answer.body, answer.headers.get('content-type')]).toEqual(['text', 'text/plain; charset=utf-8']);
    for (const name of [
      'missing',
      '..%2Fsecret.txt',
      'inner%2F..%2F..%2Fsecret.txt',
      '.hidden',
      'inner',
      'a%00',
      'a%25',
    ])
      expect(await client.refusal('GET', `/_files/${name}`), name).toBe('404 M_NOT_FOUND');
    await idle();
  });
});
