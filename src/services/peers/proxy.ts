import { request as httpRequest } from 'node:http';
import { request as httpsRequest, type RequestOptions } from 'node:https';
import { isIP, isIPv6, type Socket } from 'node:net';
import { OperatorError } from '../../support/operator-error.js';

const TUNNEL_TIMEOUT_MS = 10_000;

/** An HTTP proxy. It is told only addresses, never names, so it cannot be led anywhere that the guard has not seen. */
export class OutboundProxy {
  readonly #url: URL;
  readonly #headers: Record<string, string> = {};

  constructor(url: string) {
    try {
      this.#url = new URL(url);
      const { username, password } = this.#url;
      const credentials = Buffer.from(`${decodeURIComponent(username)}:${decodeURIComponent(password)}`);
      if (username || password) this.#headers['proxy-authorization'] = `Basic ${credentials.toString('base64')}`;
    } catch {
      // Not quoted, since it may hold a password.
      throw new OperatorError('federation.proxy_url is no URL such as http://user:password@proxy.example.org:3128');
    }
  }

  /** A connection to the address, through the proxy. `options` are for the connection to the proxy itself. */
  tunnel(address: string, port: number, options: RequestOptions): Promise<Socket> {
    const { protocol, hostname, host, port: proxyPort } = this.#url;
    const path = isIPv6(address) ? `[${address}]:${port}` : `${address}:${port}`;
    const proxyHost = hostname.replace(/^\[|\]$/g, '');
    return new Promise((resolve, reject) => {
      const request = (protocol === 'https:' ? httpsRequest : httpRequest)({
        ...options,
        host: proxyHost,
        // Otherwise the certificate would be checked against the Host header.
        servername: isIP(proxyHost) ? '' : proxyHost,
        port: proxyPort,
        method: 'CONNECT',
        path,
        headers: { ...this.#headers, host: path },
        agent: false,
      });
      const timer = setTimeout(() => request.destroy(new Error('no answer in time')), TUNNEL_TIMEOUT_MS);
      const fail = (why: string): void => {
        clearTimeout(timer);
        reject(new Error(`The proxy ${host} did not connect to ${path}: ${why}`));
      };
      request.on('error', ({ message }) => fail(message));
      request.on('connect', ({ statusCode = 0 }, socket) => {
        clearTimeout(timer);
        if (statusCode >= 200 && statusCode < 300) return resolve(socket);
        socket.destroy();
        fail(`status ${statusCode}`);
      });
      request.end();
    });
  }
}
