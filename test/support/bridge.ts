import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { Client, enc } from './client.js';
import { atEnd, eventually, freePort, scratchFolder } from './scratch.js';

/** The file of a bridge that encrypts, as Synapse and Engram both read it. Its users start with `_id_`. */
export async function writeRegistration(id, extra = {}) {
  const port = await freePort();
  const registration = {
    id,
    url: `http://127.0.0.1:${port}`,
    as_token: `as-${id}`,
    hs_token: `hs-${id}`,
    sender_localpart: id,
    namespaces: { users: [{ regex: `@_${id}_.*`, exclusive: true }] },
    receive_ephemeral: true,
    'org.matrix.msc3202': true,
    'io.element.msc4190': true,
    ...extra,
  };
  const file = join(scratchFolder(), `${id}.yaml`);
  writeFileSync(file, JSON.stringify(registration));
  return { file, port, token: registration.as_token };
}

/** A bridge's user, on a device that the bridge made for it. */
class Puppet extends Client {
  override request(method, path, body?) {
    const query = `user_id=${enc(this.userId)}&device_id=${this.deviceId}`;
    return super.request(method, `${path}${path.includes('?') ? '&' : '?'}${query}`, body);
  }
}

/** A bridge that keeps its transactions, each once. `lose` takes a transaction and answers as if it had not. */
export async function startRecordingBridge(id, extra = {}) {
  const { file, port, token } = await writeRegistration(id, extra);
  const bridge = {
    file,
    mode: 'up' as 'up' | 'down' | 'lose',
    tries: 0,
    transactions: new Map(),
    all: (member) => [...bridge.transactions.values()].flatMap((body) => body[member] ?? []),
    toDevice: () => bridge.all('de.sorunome.msc2409.to_device'),
    listed: (list) => bridge.all('org.matrix.msc3202.device_lists').flatMap((lists) => lists[list]),
    /** What it was last told of a device. */
    latest: (member, { userId, deviceId }) =>
      bridge.all(`org.matrix.msc3202.${member}`).findLast((byUser) => byUser[userId]?.[deviceId])?.[userId][deviceId],
    hears: (eventId) => eventually(() => bridge.all('events').some(({ event_id }) => event_id === eventId)),

    async puppet(server, username, deviceId = 'BRIDGE') {
      const [bot, userId] = [new Client(server.url, token), `@${username}:${server.name}`];
      if (username !== id)
        await bot.post('/register', { type: 'm.login.application_service', username, inhibit_login: true });
      await bot.request('PUT', `/devices/${deviceId}?user_id=${enc(userId)}`, {});
      return Object.assign(new Puppet(server.url, token), { userId, deviceId });
    },
  };
  const listener = createServer(async (request, response) => {
    if (request.method !== 'PUT') return response.writeHead(404).end('{"errcode":"M_NOT_FOUND"}');
    const body = await json(request).catch(() => undefined);
    bridge.tries++;
    if (body && bridge.mode !== 'down' && !bridge.transactions.has(request.url))
      bridge.transactions.set(request.url, body);
    response.writeHead(bridge.mode === 'up' ? 200 : 503, { 'content-type': 'application/json' }).end('{}');
  });
  await once(listener.listen(port, '127.0.0.1'), 'listening');
  atEnd(() => listener.close().closeAllConnections());
  return bridge;
}
