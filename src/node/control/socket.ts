import { once } from 'node:events';
import { chmodSync, closeSync, mkdirSync, openSync, rmSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { errorCode, OperatorError } from '../../support/operator-error.js';
import { untilAborted } from '../../support/waiting.js';

const SOCKET_FILE = 'node.sock';
// The shortest limit among the systems that have Unix sockets. A longer path is cut without a word.
const MAX_PATH_BYTES = 103;
const MAX_REQUEST_BYTES = 64 * 1024;
const MAX_CONNECTIONS = 32;
const REQUEST_TIMEOUT_MS = 10_000;

const folderOf = (dataDir: string): string => join(dataDir, 'control');

/** Runs work with a path to the socket that is short enough to bind or connect to. */
async function withAddress<T>(folder: string, work: (address: string) => Promise<T>): Promise<T> {
  const path = join(folder, SOCKET_FILE);
  if (Buffer.byteLength(path) <= MAX_PATH_BYTES) return work(path);
  if (process.platform !== 'linux') {
    throw new OperatorError(`${path} is too long for a socket. Give data_dir a shorter path, such as a symbolic link.`);
  }
  const fd = openSync(folder, 'r');
  try {
    return await work(`/proc/self/fd/${fd}/${SOCKET_FILE}`);
  } finally {
    closeSync(fd);
  }
}

/** All that the other side sends before it closes its half. */
function readToEnd(socket: Socket, maxBytes = Number.POSITIVE_INFINITY): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    socket.on('data', (chunk) => {
      if (socket.bytesRead > maxBytes) socket.destroy();
      else chunks.push(chunk);
    });
    socket.on('end', () => resolve(Buffer.concat(chunks).toString()));
    socket.on('error', reject).on('close', () => reject(new Error('The connection closed')));
  });
}

/** Answers one request a connection until the signal aborts. The caller must be the only node in this data_dir. */
export async function serveSocket(
  dataDir: string,
  answer: (request: string) => Promise<string>,
  signal: AbortSignal,
): Promise<void> {
  // The folder keeps other users out in the moment before the socket has its own mode.
  const folder = folderOf(dataDir);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  chmodSync(folder, 0o700);
  rmSync(join(folder, SOCKET_FILE), { force: true });

  const open = new Map<Socket, Promise<unknown>>();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    socket.setTimeout(REQUEST_TIMEOUT_MS, () => socket.destroy());
    const answering = readToEnd(socket, MAX_REQUEST_BYTES)
      .then(async (request) => socket.setTimeout(0).end(await answer(request)))
      .catch(() => socket.destroy());
    open.set(socket, answering);
    socket.on('close', () => answering.then(() => open.delete(socket)));
  });
  server.maxConnections = MAX_CONNECTIONS;
  await withAddress(folder, async (address) => {
    await once(server.listen(address), 'listening');
    try {
      chmodSync(address, 0o600);
      await untilAborted(signal);
    } finally {
      server.close();
      for (const socket of open.keys()) socket.destroy();
      await Promise.all(open.values());
    }
  });
}

/** The answer of the node that runs in this data_dir, or undefined if there is none. */
export async function askSocket(dataDir: string, request: string): Promise<string | undefined> {
  if (process.platform === 'win32') return undefined;
  let socket: Socket;
  try {
    socket = await withAddress(folderOf(dataDir), async (address) => {
      const connecting = connect(address);
      await once(connecting, 'connect');
      return connecting;
    });
  } catch (error) {
    if (errorCode(error) === 'ENOENT' || errorCode(error) === 'ECONNREFUSED') return undefined;
    throw error;
  }
  const answer = await readToEnd(socket.end(request)).catch(() => '');
  if (answer === '') throw new OperatorError('The node hung up before it answered. Check that it runs, and try again.');
  return answer;
}
