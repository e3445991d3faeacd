import { type Credentials, EventStoreDBClient } from '@eventstore/db-client';
import { messageOf, OperatorError } from '../../support/operator-error.js';
import type { Log, OpenLogOptions } from '../log.js';
import { StreamLog } from '../stream/stream-log.js';
import { EsdbStream } from './esdb-stream.js';

const FORM = /^(esdb(?:\+discover)?:\/\/)(?:([^:@/]+):([^@/]*)@)?([^@/?]+)(?:\/([\w.-]*))?(\?.*)?$/;
const PULSES_KEPT = 10;

/** The client's own connection string, with the stream's name as its path. */
export function openEsdbLog(url: string, { onTrouble }: OpenLogOptions): Log {
  try {
    const [, scheme, username, password = '', hosts, path, query = ''] = FORM.exec(url) ?? [];
    if (!hosts) throw new Error('it lacks a host, or has a character that must be percent-encoded');
    const credentials: Credentials | undefined = username
      ? { username: decodeURIComponent(username), password: decodeURIComponent(password) }
      : undefined;
    // The client quotes its connection string in errors, so the password goes with each call instead.
    const client = EventStoreDBClient.connectionString(`${scheme}${hosts}${query}`);
    // Given the choice, the client appends through a batching call that has no timer and can wait for ever.
    Object.assign(client, { supports: async () => false });
    const server = { client, credentials, hosts };
    const name = path || 'engram';
    return new StreamLog(
      new EsdbStream(server, name, 'EngramAppended'),
      new EsdbStream(server, `${name}-pulse`, 'EngramPulsed', PULSES_KEPT),
      onTrouble,
    );
  } catch (error) {
    throw new OperatorError(
      `The EventStoreDB URL is not valid: ${messageOf(error)}. Expected esdb://[user:password@]host:2113[/stream][?options].`,
    );
  }
}
