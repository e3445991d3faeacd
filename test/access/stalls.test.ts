import { beforeAll, expect, test } from 'vitest';
import { Capacity } from '../../src/api/http/capacity.js';
import { FairShare } from '../../src/support/fair-share.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { upload } from '../support/media.js';
import { eventually } from '../support/scratch.js';
import { headOf, openSocket } from './sockets.js';

const MIB = 1024 * 1024;
const shares = {
  connections: new FairShare(40, 4),
  bodies: new FairShare(4 * MIB, MIB / 4),
  answers: new FairShare(32 * MIB, MIB),
};

let server;
let alice;
let bob;
beforeAll(async () => {
  server = await startFederatedServer({}, { services: [[Capacity, () => ({ ...shares, patienceMs: 1000 })]] });
  [alice, bob] = [await server.registerAdmin('alice'), await server.registerAdmin('bob')];
});

const dataPath = ({ userId }, type = 'x') => `/user/${enc(userId)}/account_data/${type}`;

test('clients that stall are dropped, and one that waits for a sync is not', async () => {
  const [mediaId, { next_batch }] = [await upload(alice, Buffer.alloc(16 * MIB)), await bob.sync()];
  const writer = await server.registerAdmin('writer');
  for (let index = 0; index < 24; index++) await writer.put(dataPath(writer, `x${index}`), { x: 'x'.repeat(500_000) });
  const waiting = await openSocket(server.url);
  waiting.write(headOf('GET', `/v3/sync?timeout=120000&set_presence=offline&since=${next_batch}`, bob.token));

  const [silent, inHeaders, inBody, trickling, inUpload] = await Promise.all(
    [1, 2, 3, 4, 5].map(() => openSocket(server.url)),
  );
  const inHandshake = await openSocket(server.node.urls[1]);
  inHeaders.write('GET / HTTP/1.1\r\n');
  inBody.write(`${headOf('POST', '/v3/login', '', 100)}{`);
  inUpload.write(`${headOf('POST', '/v3/upload', alice.token, 100).replace('client', 'media')}x`);
  trickling.write(headOf('POST', '/v3/login', '', 100_000));
  const drip = setInterval(() => trickling.write(' '), 50);
  trickling.once('close', () => clearInterval(drip));

  const [deafToJson, deafToMedia] = await Promise.all([1, 2].map(() => openSocket(server.url, { reads: false })));
  deafToJson.write(headOf('GET', '/v3/sync?set_presence=offline', writer.token));
  deafToMedia.write(headOf('GET', `/v1/media/download/${mediaId}`, alice.token));
  await eventually(() => shares.answers.held > 8 * MIB);

  await eventually(() => [silent, inHeaders, inBody, trickling, inUpload, inHandshake].every(({ closed }) => closed));
  await eventually(() => shares.answers.held === 0);
  // A socket that does not read learns that it was closed only when it writes.
  await eventually(() => {
    deafToMedia.write('\r\n');
    return deafToMedia.closed;
  });
  expect(waiting.closed).toBe(false);
  expect((await writer.sync()).account_data.events.length).toBeGreaterThanOrEqual(24);
  await bob.put(dataPath(bob), { woken: true });
  await eventually(() => waiting.received.includes('woken'));
});

test('a user who holds most of the room for bodies is refused, and others are not', async () => {
  const { next_batch } = await alice.sync();
  const body = JSON.stringify({ padding: 'x'.repeat(700_000) });
  const path = '/unstable/org.matrix.simplified_msc3575/sync';
  const holders = [];
  for (const conn_id of ['a', 'b']) {
    const { pos } = await alice.post(`/_matrix/client${path}`, { conn_id });
    const waiting = body.replace('{', `{"conn_id":"${conn_id}",`);
    holders.push(await openSocket(server.url));
    holders
      .at(-1)
      .write(headOf('POST', `${path}?timeout=120000&pos=${enc(pos)}`, alice.token, waiting.length) + waiting);
  }
  await eventually(() => shares.bodies.held > 2_800_000);
  expect(await alice.refusal('PUT', dataPath(alice), { x: 'x'.repeat(400_000) })).toBe('429 M_LIMIT_EXCEEDED');
  await alice.sync({ since: next_batch });
  await bob.put(dataPath(bob), { x: 'x'.repeat(60_000) });
  for (const socket of holders) socket.destroy();
  await eventually(() => shares.bodies.held === 0);
});

test('pipelined requests are answered in order, and too many end the connection', async () => {
  const orderly = await openSocket(server.url);
  orderly.write(headOf('GET', '/v3/account/whoami', bob.token) + headOf('GET', '/none') + headOf('GET', '/versions'));
  await eventually(() => expect(orderly.received.match(/(?<=HTTP\/1.1 )\d+/g)).toEqual(['200', '404', '200']));
  const greedy = await openSocket(server.url);
  greedy.write(headOf('GET', `/v3/events?timeout=120000`, bob.token).repeat(200));
  await eventually(() => greedy.closed);
});

test.runIf(process.platform === 'linux')('one address cannot take all the connections', async () => {
  const request = headOf('GET', '/versions');
  const ask = async (from) => {
    const socket = await openSocket(server.url, { from });
    socket.write(request);
    await eventually(() => socket.closed || socket.received !== '');
    return socket.received !== '';
  };
  let served = 0;
  while (served < 50 && (await ask('127.0.0.2'))) served++;
  expect(served).toBeGreaterThan(15);
  expect(served).toBeLessThanOrEqual(30);
  expect(await ask('127.0.0.3')).toBe(true);
});
