import type { ConnectionOptions } from 'node:tls';
import type { SASLOptions } from 'kafkajs';
import { OperatorError } from '../../support/operator-error.js';
import { readTextFile } from '../../support/text-files.js';

export interface BrokerAddress {
  readonly host: string;
  readonly port: number;
}

export interface KafkaAddress {
  readonly brokers: readonly BrokerAddress[];
  readonly topic: string;
  readonly ssl: ConnectionOptions | undefined;
  readonly sasl: SASLOptions | undefined;
}

const FORM = /^kafka:\/\/(?:([^:@/]*)(?::([^@/]*))?@)?([^@/?]+)\/([\w.-]{1,240})(?:\?(.*))?$/;
const TLS_FILES = { ca_file: 'ca', cert_file: 'cert', key_file: 'key' };
const OPTIONS = ['tls', ...Object.keys(TLS_FILES), 'sasl', 'password_file', 'token_file'];
const MECHANISMS = ['plain', 'scram-sha-256', 'scram-sha-512', 'oauthbearer'];

const wrong = (reason: string): OperatorError =>
  new OperatorError(`The Kafka URL ${reason}. Expected kafka://[user:password@]host:9092[,host:9092]/topic[?options].`);

export function parseKafkaUrl(url: string): KafkaAddress {
  const [, username, password, hosts, topic, query] = FORM.exec(url) ?? [];
  if (!hosts || !topic) throw wrong('lacks a broker or a topic, or has a character that must be percent-encoded');
  const options = new URLSearchParams(query);
  if ([...options.keys()].some((name) => !OPTIONS.includes(name))) {
    throw wrong(`has an option other than ${OPTIONS.join(', ')}`);
  }
  return {
    brokers: hosts.split(',').map(brokerOf),
    topic,
    ssl: tlsOf(options),
    sasl: saslOf(options, username, password),
  };
}

function brokerOf(text: string): BrokerAddress {
  const [, name, literal, port = '9092'] = /^(?:([\w.-]+)|\[([\da-f:.]+)\])(?::(\d{1,5}))?$/i.exec(text) ?? [];
  const host = name ?? literal;
  if (!host || Number(port) < 1 || Number(port) > 65_535) throw wrong('has a broker that is not host:port');
  return { host, port: Number(port) };
}

function tlsOf(options: URLSearchParams): ConnectionOptions | undefined {
  const files = Object.entries(TLS_FILES).filter(([option]) => options.has(option));
  const tls = options.get('tls') ?? String(files.length > 0);
  if (tls !== 'true' && tls !== 'false') throw wrong('has a tls option that is neither true nor false');
  if (tls === 'false' && files.length > 0) throw wrong('names certificates, yet turns TLS off');
  if (tls === 'false') return undefined;
  return Object.fromEntries(files.map(([option, name]) => [name, readTextFile(options.get(option) as string)]));
}

function saslOf(options: URLSearchParams, user?: string, given?: string): SASLOptions | undefined {
  if (options.has('token_file') || options.get('sasl') === 'oauthbearer') return bearerOf(options, user);
  const file = options.get('password_file');
  if (user === undefined && file === null && !options.has('sasl')) return undefined;
  const mechanism = options.get('sasl') ?? 'scram-sha-512';
  if (!MECHANISMS.includes(mechanism)) throw wrong(`has a sasl option other than ${MECHANISMS.join(', ')}`);
  const password = file === null ? decode(given) : readTextFile(file).replace(/\n$/, '');
  if (!user || !password) throw wrong('needs both a user and a password for SASL');
  return { mechanism, username: decode(user), password } as SASLOptions;
}

/** The file is read for each connection, so that whatever renews the token needs no restart. */
function bearerOf(options: URLSearchParams, user: string | undefined): SASLOptions {
  const file = options.get('token_file');
  if (!file) throw wrong('needs a token_file for oauthbearer');
  if (user !== undefined || options.has('password_file') || (options.get('sasl') ?? 'oauthbearer') !== 'oauthbearer')
    throw wrong('has a token_file beside another way to sign in');
  const read = (): string => readTextFile(file).trim();
  read();
  return { mechanism: 'oauthbearer', oauthBearerProvider: async () => ({ value: read() }) };
}

function decode(text = ''): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw wrong('has a user or password that is not percent-encoded UTF-8');
  }
}
