import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { ISocketFactory } from 'kafkajs';
import { Lanes } from '../../support/lanes.js';
import { messageOf, OperatorError } from '../../support/operator-error.js';
import { LogUnreachableError } from '../errors.js';
import type { BrokerAddress, KafkaAddress } from './address.js';
import { createBroker, type KafkaBroker } from './kafkajs-internals.js';

const CONNECT_TIMEOUT_MS = 3000;
export const CALL_TIMEOUT_MS = 8000;
const REFUSALS =
  /AUTHORIZATION_FAILED|SASL_AUTHENTICATION_FAILED|UNSUPPORTED_SASL|POLICY_VIOLATION|INVALID_(TOPIC|CONFIG)/;

/** The name of the broker's error code, if the error has one. */
export function errorType(error: unknown): string | undefined {
  const { type, cause, errors } = (error ?? {}) as { type?: string; cause?: unknown; errors?: unknown[] };
  const inner = cause ?? errors?.[0];
  return type ?? (inner ? errorType(inner) : undefined);
}

export const nameOf = ({ host, port }: BrokerAddress): string => `${host}:${port}`;

/** Tells what an operator must mend from what may pass. */
export function explain(error: unknown, { brokers }: KafkaAddress): OperatorError {
  if (error instanceof OperatorError) return error;
  const place = `Kafka at ${brokers.map(nameOf).join(',')}`;
  const type = errorType(error) ?? '';
  const reason = messageOf(error).replace(/\.$/, '') + (type && ` (${type})`);
  return REFUSALS.test(type) || (error as Error).name === 'KafkaJSSASLAuthenticationError'
    ? new OperatorError(
        `${place} refuses: ${reason}. Check the log URL's user and password, token or certificate, and that user's rights.`,
      )
    : new LogUnreachableError(`${place} cannot be used: ${reason}. Check that it runs, and the log URL.`);
}

/** The sockets to one broker. Once closed it stays closed, and every call on it fails at once. */
export class BrokerConnection {
  readonly #broker: KafkaBroker;
  readonly #sockets = new Set<Socket>();
  readonly #calls = new Set<(error: Error) => void>();
  readonly #lanes = new Lanes();
  #failure: Error | undefined;
  /** Over a quota, the broker hears nothing more on a socket for a while. */
  #throttledUntilMs = 0;

  constructor(
    readonly place: BrokerAddress,
    { ssl, sasl }: KafkaAddress,
  ) {
    const { host, port } = place;
    const socketFactory: ISocketFactory = ({ onConnect }) => {
      if (this.#failure) throw this.#failure;
      const socket = ssl
        ? connectTls({ host, port, ...(isIP(host) ? {} : { servername: host }), ...ssl }, onConnect)
        : connect({ host, port }, onConnect);
      this.#sockets.add(socket);
      socket.once('error', (error) => this.close(error));
      socket.once('close', () => this.close(new Error('The broker closed the connection')));
      return socket.setNoDelay(true).setKeepAlive(true, 30_000);
    };
    const timeouts = { connectionTimeout: CONNECT_TIMEOUT_MS, enforceRequestTimeout: false };
    this.#broker = createBroker({ host, port, ssl, sasl, socketFactory, ...timeouts });
  }

  get isClosed(): boolean {
    return this.#failure !== undefined;
  }

  open(): Promise<void> {
    return this.call((broker) => broker.connect(), CONNECT_TIMEOUT_MS);
  }

  call<T>(request: (broker: KafkaBroker) => Promise<T>, timeoutMs = CALL_TIMEOUT_MS): Promise<T> {
    if (this.#failure) return Promise.reject(this.#failure);
    return new Promise((resolve, reject) => {
      const throttledMs = Math.max(0, this.#throttledUntilMs - performance.now());
      const timer = setTimeout(
        () => this.close(new Error('The broker did not answer in time')),
        timeoutMs + throttledMs,
      );
      const forget = (): void => {
        clearTimeout(timer);
        this.#calls.delete(fail);
      };
      const fail = (error: Error): void => {
        forget();
        reject(error);
      };
      this.#calls.add(fail);
      request(this.#broker).then((result) => {
        forget();
        const waitMs = (result as { clientSideThrottleTime?: number } | undefined)?.clientSideThrottleTime;
        if (waitMs) this.#throttledUntilMs = performance.now() + waitMs;
        resolve(result);
      }, fail);
    });
  }

  /** Fetches have a socket of their own, which kafkajs would open twice if two came at once. */
  fetch(request: Parameters<KafkaBroker['fetch']>[0]): Promise<unknown> {
    return this.#lanes.run('fetch', () => this.call((broker) => broker.fetch(request)));
  }

  close(cause = new Error('The connection was closed')): void {
    if (this.#failure) return;
    this.#failure = cause;
    for (const fail of this.#calls) fail(cause);
    // With an error, so that kafkajs drops its own timers and requests too.
    for (const socket of this.#sockets) socket.destroy(cause);
  }
}

export async function connectTo(broker: BrokerAddress, address: KafkaAddress): Promise<BrokerConnection> {
  const connection = new BrokerConnection(broker, address);
  try {
    await connection.open();
    return connection;
  } catch (error) {
    connection.close();
    throw error;
  }
}

export async function askBroker<T>(
  place: BrokerAddress,
  address: KafkaAddress,
  request: (broker: KafkaBroker) => Promise<T>,
): Promise<T> {
  const connection = await connectTo(place, address);
  return connection.call(request).finally(() => connection.close());
}

/** Asks the first of the configured brokers that answers. */
export async function askAnyBroker<T>(address: KafkaAddress, request: (broker: KafkaBroker) => Promise<T>): Promise<T> {
  const first = Math.floor(Math.random() * address.brokers.length);
  let failure: unknown;
  for (const broker of [...address.brokers.slice(first), ...address.brokers.slice(0, first)]) {
    try {
      return await askBroker(broker, address, request);
    } catch (error) {
      if (errorType(error) || error instanceof OperatorError) throw error;
      failure = error;
    }
  }
  throw failure;
}
