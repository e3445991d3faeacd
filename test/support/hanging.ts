import { once } from 'node:events';
import { createServer } from 'node:net';
import { atEnd } from './scratch.js';

/** Many servers that take connections and never say a word. Give `dns` to `fixedDns`. */
export async function hangingServers(count) {
  const sockets = new Set();
  const listener = createServer((socket) => sockets.add(socket.on('error', () => {})));
  await once(listener.listen(0, '127.0.0.1', 4096), 'listening');
  atEnd(() => {
    listener.close();
    for (const socket of sockets) socket.destroy();
  });
  const hosts = Array.from({ length: count }, (_, index) => `hang${index}.test`);
  return {
    names: hosts.map((host) => `${host}:${listener.address().port}`),
    dns: Object.fromEntries(hosts.map((host) => [host, ['127.0.0.1']])),
    sockets,
  };
}
