import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { beforeAll, expect, test } from 'vitest';
import { FederationClient } from '../../src/services/peers/client.js';
import { GuardedHttp } from '../../src/services/peers/guarded-http.js';
import { authority } from '../support/certificates.js';
import { fixedDns, startFederatedServer } from '../support/federation.js';
import { atEnd } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';

const KEYS = '/_matrix/key/v2/server';
const CREDENTIALS = `user:${encodeURIComponent('pä@ss')}`;

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => server.close().closeAllConnections());
  return server.address().port;
}

/** Notes what it is asked for, and connects only to loopback. */
async function startProxy(server = createServer()) {
  const asked = [];
  server.on('connect', ({ url, headers }, client) => {
    asked.push(url);
    client.on('error', () => {});
    if (headers['proxy-authorization'] !== `Basic ${Buffer.from('user:pä@ss').toString('base64')}`) {
      return client.end('HTTP/1.1 407 No\r\n\r\n');
    }
    client.write('HTTP/1.1 200 OK\r\n\r\n');
    pipeline(client, connect(Number(url.split(':').at(-1)), '127.0.0.1'), client, () => {});
  });
  return { asked, port: await listen(server) };
}

const addresses = { 'peer.test': ['127.0.0.1'], 'wrong.test': ['127.0.0.1'], 'proxy.test': ['127.0.0.1'] };
const behind = (proxy_url, federation = {}) =>
  startFederatedServer(
    { federation: { proxy_url, allowed_ranges: ['127.0.0.1/32'], ...federation } },
    { services: [fixedDns({ ...addresses, 'inner.test': ['127.0.0.2'], 'both.test': ['127.0.0.2', '127.0.0.1'] })] },
  );
const keysOf = ({ node }, destination) =>
  node.service(FederationClient).request({ destination, method: 'GET', path: KEYS });

let peer;
beforeAll(async () => {
  peer = await ScriptedPeer.start({ tls: authority.issue(['peer.test', 'both.test', '127.0.0.1']) });
});

test('requests go through the proxy, which is told only addresses that the guard allows', async () => {
  const proxy = await startProxy();
  const server = await behind(`http://${CREDENTIALS}@proxy.test:${proxy.port}`);
  const http = server.node.service(GuardedHttp);
  for (const host of ['peer.test', 'both.test', '127.0.0.1']) await keysOf(server, `${host}:${peer.port}`);
  expect(peer.requests[0].servername).toBe('peer.test');
  expect(peer.requests[0].headers).not.toHaveProperty('proxy-authorization');
  await expect(keysOf(server, `wrong.test:${peer.port}`)).rejects.toMatchObject({
    cause: { code: 'ERR_TLS_CERT_ALTNAME_INVALID' },
  });

  peer.route('GET', '/away', () => reply(302, '', { location: `https://inner.test:${peer.port}/` }));
  for (const start of ['https://inner.test', 'http://127.0.0.2', 'https://peer.test']) {
    await expect(http.request(`${start}:${peer.port}/away`)).rejects.toMatchObject({ status: 403 });
  }
  expect(new Set(proxy.asked)).toEqual(new Set([`127.0.0.1:${peer.port}`]));

  const plain = await listen(createServer(({ headers }, response) => response.end(headers.host)));
  expect(String(await (await http.request(`http://peer.test:${plain}/`)).bytes())).toBe(`peer.test:${plain}`);
  expect(proxy.asked.at(-1)).toBe(`127.0.0.1:${plain}`);
});

test('a proxy may itself speak TLS', async () => {
  const proxy = await startProxy(createTlsServer(authority.issue(['proxy.test'])));
  await keysOf(await behind(`https://${CREDENTIALS}@proxy.test:${proxy.port}`), `peer.test:${peer.port}`);
  expect(proxy.asked).toHaveLength(1);
});

test("a proxy's refusal is the cause of the failure, and only the exceptions go around it", async () => {
  const proxy = await startProxy();
  const server = await behind(`http://127.0.0.1:${proxy.port}`, { proxy_exceptions: ['both.*'] });
  const { cause } = await keysOf(server, `peer.test:${peer.port}`).catch((error) => error);
  expect(cause.message).toMatch(/The proxy .* status 407/);
  await keysOf(server, `both.test:${peer.port}`);
  expect(proxy.asked).toHaveLength(1);
});
