import { createSocket } from 'node:dgram';
import { Resolver as DnsResolver } from 'node:dns/promises';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { addressGuard } from '../../src/services/peers/address-guard.js';
import { FederationClient } from '../../src/services/peers/client.js';
import { Discovery } from '../../src/services/peers/discovery.js';
import { GuardedHttp } from '../../src/services/peers/guarded-http.js';
import { Resolver } from '../../src/services/peers/resolver.js';
import { Authority, authority } from '../support/certificates.js';
import { startFederatedServer } from '../support/federation.js';
import { atEnd, scratchFolder } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';

const PING = '/_matrix/federation/test/ping';
const srv = {};
const wellKnown = {};
const srvQuestions: string[] = [];

let server;
let web;
let forbiddenPort;
let forbiddenConnections = 0;

const ask = (destination, extra = {}) =>
  server.node.service(FederationClient).request({ destination, method: 'GET', path: PING, ...extra });
const fetchUrl = (url, options?) => server.node.service(GuardedHttp).request(url, options);
const record = (name, port, priority = 0) => ({ name, port, priority, weight: 1 });

async function startPeer(names?, issuer = authority) {
  const peer = await ScriptedPeer.start({ tls: issuer.issue(names) });
  peer.route('GET', PING, ({ headers, servername }) => ({ host: headers.host, sni: servername }));
  return peer;
}

/** Port 443 is not ours, so what is meant for it goes to the test's web server. */
class WebOnOwnPort extends GuardedHttp {
  override exchange(origin, path, options, locate?) {
    const isFor443 = !locate && !/:\d+$/.test(origin);
    return super.exchange(isFor443 ? `${origin}:${web.port}` : origin, path, options, locate);
  }
}

beforeAll(async () => {
  web = await startPeer(['127.0.0.1', 'a.test', 'c.test', 'd.test', 'e.test', 'f.test', 'g.test', 'h.test']);
  web.route('GET', '/.well-known/matrix/server', ({ servername }) => wellKnown[servername] ?? reply(404));
  const forbidden = createServer((_, response) => response.end()).on('connection', () => forbiddenConnections++);
  await once(forbidden.listen(0, '127.0.0.2'), 'listening');
  forbiddenPort = (forbidden.address() as { port: number }).port;
  atEnd(() => forbidden.close());
  const dns = {
    addresses: async (name) => [name === 'private.test' ? '127.0.0.2' : '127.0.0.1'],
    services: async (name) => (srvQuestions.push(name) && srv[name]) || [],
  };
  const services = [
    [Resolver, () => dns],
    [GuardedHttp, (node) => new WebOnOwnPort(node)],
  ];
  server = await startFederatedServer({ federation: { allowed_ranges: ['127.0.0.1/32'] } }, { services });
});

describe('discovery', () => {
  test('SRV moves the connection, while Host, SNI and certificate keep the name', async () => {
    const [peer, down] = [await startPeer(['a.test']), await startPeer()];
    await down.stop();
    srv['_matrix-fed._tcp.a.test'] = [record('b.test', peer.port, 2), record('b.test', down.port, 1)];
    srv['_matrix._tcp.a.test'] = [record('b.test', down.port)];
    expect(await ask('a.test')).toEqual({ host: 'a.test', sni: 'a.test' });
  });

  test("a certificate for the SRV record's target is not enough", async () => {
    const peer = await startPeer(['b.test']);
    srv['_matrix._tcp.c.test'] = [record('b.test', peer.port)];
    await expect(ask('c.test')).rejects.toMatchObject({ status: 502, cause: { code: 'ERR_TLS_CERT_ALTNAME_INVALID' } });
    expect(peer.requests).toEqual([]);
  });

  test('a delegation with a port is in Host, needs no SRV lookup, and is fetched once', async () => {
    const peer = await startPeer(['b.test']);
    wellKnown['d.test'] = { 'm.server': `b.test:${peer.port}` };
    srvQuestions.length = 0;
    for (const answer of [...(await Promise.all([ask('d.test'), ask('d.test')])), await ask('d.test')]) {
      expect(answer).toEqual({ host: `b.test:${peer.port}`, sni: 'b.test' });
    }
    expect(peer.requests[0].headers.authorization).toContain('destination="d.test"');
    expect(srvQuestions).toEqual([]);
    expect(web.requests.filter(({ servername }) => servername === 'd.test')).toHaveLength(1);
  });

  test('a delegation may be redirected, and one without a port goes on to SRV', async () => {
    const peer = await startPeer(['far.test']);
    wellKnown['e.test'] = reply(302, '', { location: 'https://f.test/.well-known/matrix/server' });
    wellKnown['f.test'] = { 'm.server': 'far.test' };
    srv['_matrix._tcp.far.test'] = [record('b.test', peer.port)];
    expect(await ask('e.test')).toEqual({ host: 'far.test', sni: 'far.test' });
  });

  test('a looping or malformed delegation falls back to port 8448, as does an IP literal', async () => {
    wellKnown['g.test'] = reply(302, '', { location: '/.well-known/matrix/server' });
    wellKnown['h.test'] = { 'm.server': 'b.test/path' };
    const find = (name) => server.node.service(Discovery).find(name);
    for (const hostname of ['g.test', 'h.test']) {
      const { hostHeader, locate } = await find(hostname);
      expect([hostHeader, await locate(hostname)]).toEqual([hostname, [{ hostname, port: 8448 }]]);
    }
    expect(await find('[::1]')).toEqual({ origin: 'https://[::1]:8448', hostHeader: '[::1]' });
  });

  test('a certificate from an unknown authority, or for another address, is refused', async () => {
    for (const peer of [await startPeer(undefined, new Authority()), await startPeer(['127.0.0.9'])]) {
      await expect(ask(peer.name)).rejects.toMatchObject({ status: 502 });
      expect(peer.requests).toEqual([]);
    }
  });
});

describe('answers', () => {
  test.each([
    ['a refusal', reply(403, { errcode: 'M_FORBIDDEN', error: 'No' }), 403, 'M_FORBIDDEN'],
    ['a 401, which would log a client out', reply(401, { errcode: 'M_UNKNOWN_TOKEN' }), 502, 'M_UNKNOWN'],
    ['a redirect', reply(302, '', { location: '/' }), 502, 'M_UNKNOWN'],
    ['what is no JSON', reply(200, '<html>'), 502, 'M_UNKNOWN'],
    ['too much', { padding: 'x'.repeat(200_000) }, 502, 'M_TOO_LARGE'],
  ])('%s is an error of the protocol', async (_, answer, status, errcode) => {
    web.route('GET', PING, () => answer);
    await expect(ask(web.name, { maxBytes: 1000 })).rejects.toMatchObject({ status, errcode });
  });

  test('a request whose connection is cut is made once more', async () => {
    let tries = 0;
    web.route('GET', PING, () => (++tries === 2 ? { tries } : Promise.reject(new Error('Cuts the connection'))));
    expect(await ask(web.name)).toEqual({ tries: 2 });
    await expect(ask(web.name)).rejects.toMatchObject({ status: 502 });
    expect(tries).toBe(4);
  });

  test('a server that never answers is given up, and so is a port that cannot be', async () => {
    web.route('GET', PING, () => new Promise(() => {}));
    await expect(ask(web.name, { timeoutMs: 50 })).rejects.toMatchObject({ status: 502 });
    await expect(ask(web.name, { signal: AbortSignal.abort() })).rejects.toMatchObject({ status: 502 });
    await expect(ask('127.0.0.1:99999')).rejects.toMatchObject({ status: 502 });
  });
});

describe('the address guard', () => {
  test('it tells public addresses from the rest, however they are written', () => {
    const isAllowed = addressGuard(['10.1.0.0/16']);
    const refused =
      '127.0.0.1 0.0.0.0 10.2.0.1 172.16.0.1 192.168.0.1 100.64.0.1 169.254.0.1 224.0.0.1 255.255.255.255';
    const refused6 = ':: ::1 ::ffff:127.0.0.1 64:ff9b::a02:1 2002:7f00:1:: fe80::1 fec0::1 fd00::1 ff02::1 nonsense';
    expect(`${refused} ${refused6}`.split(' ').filter(isAllowed)).toEqual([]);
    const allowed = ['10.1.2.3', '::ffff:10.1.2.3', '11.0.0.1', '64:ff9b::b00:1', '2600::1'];
    expect(allowed.filter(isAllowed)).toEqual(allowed);
  });

  test('it applies to literals, resolved names, SRV targets and redirects', async () => {
    web.route('GET', '/away', ({ query }) => reply(302, '', { location: query.get('to') }));
    for (const host of ['127.0.0.2', 'private.test', '0x7f000002', '[::ffff:127.0.0.2]']) {
      const url = `http://${host}:${forbiddenPort}/`;
      await expect(fetchUrl(url)).rejects.toMatchObject({ status: 403 });
      await expect(fetchUrl(`https://${web.name}/away?to=${url}`)).rejects.toMatchObject({ status: 403 });
    }
    srv['_matrix-fed._tcp.sneaky.test'] = [record('private.test', forbiddenPort)];
    for (const name of ['sneaky.test', `127.0.0.2:${forbiddenPort}`]) {
      await expect(ask(name)).rejects.toMatchObject({ status: 502 });
    }
    await expect(fetchUrl('ftp://a.test/')).rejects.toMatchObject({ status: 400 });
    expect(forbiddenConnections).toBe(0);
  });

  test('credentials do not follow a redirect to another origin', async () => {
    const other = await startPeer();
    const headers = { authorization: 'Bearer secret', accept: 'text/html' };
    const response = await fetchUrl(`https://${web.name}/away?to=https://${other.name}${PING}`, { headers });
    expect(JSON.parse(await response.bytes()).host).toBe(other.name);
    expect(other.requests[0].headers.accept).toBe('text/html');
    expect(other.requests[0].headers.authorization).toBeUndefined();
  });

  test('a wrong range or certificate file stops the start', async () => {
    await expect(startFederatedServer({ federation: { allowed_ranges: ['10.0.0.0/40'] } })).rejects.toThrow(
      'allowed_ranges',
    );
    const ca_file = join(scratchFolder(), 'missing.pem');
    await expect(startFederatedServer({ federation: { ca_file } })).rejects.toThrow('federation.ca_file');
  });
});

test('the resolver reads the hosts file first, and names that DNS never answers hold up no other', async () => {
  const nameServer = createSocket('udp4').on('message', (question, { port, address }) => {
    if (question.includes('slow')) return;
    const end = question.indexOf(0, 12) + 5;
    const isForA = question.readUInt16BE(end - 4) === 1;
    const header = Buffer.from([question[0], question[1], 0x81, 0x80, 0, 1, 0, Number(isForA), 0, 0, 0, 0]);
    const answer = Buffer.from(isForA ? [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4, 127, 0, 0, 7] : []);
    nameServer.send(Buffer.concat([header, question.subarray(12, end), answer]), port, address);
  });
  await once(nameServer.bind(0, '127.0.0.1'), 'listening');
  atEnd(() => nameServer.close());
  const dns = new DnsResolver({ timeout: 60_000, tries: 10 });
  dns.setServers([`127.0.0.1:${nameServer.address().port}`]);
  const hostsFile = join(scratchFolder(), 'hosts');
  writeFileSync(hostsFile, '# 127.0.0.9 hs1\n127.0.0.5\tother HS1 # quick.test\n::1 hs1\n');

  const names = new Resolver(dns, hostsFile);
  const slow = Array.from({ length: 16 }, (_, index) => names.addresses(`slow${index}.test`));
  expect(await names.addresses('hs1')).toEqual(['127.0.0.5', '::1']);
  expect(await names.addresses('quick.test')).toEqual(['127.0.0.7']);
  expect(await Promise.race([...slow, names.services('_matrix._tcp.quick.test').then(() => 'first')])).toBe('first');
  names.close();
  expect((await Promise.all(slow)).flat()).toEqual([]);
});
