import { randomUUID } from 'node:crypto';
import { EventStoreDBClient } from '@eventstore/db-client';
import { beforeAll, describe, expect, test } from 'vitest';
import { LogUnreachableError } from '../../src/log/errors.js';
import { EsdbDouble } from '../support/esdb.js';
import { eventually, freePort } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { brief, commitsAfter, following, never, opened, readAll } from './commits.js';
import { logContract } from './contract.js';
import { fencingContract } from './fencing.js';

/** Such as esdb://127.0.0.1:2113?tls=false. Each test writes a stream of its own there. */
const realUrl = process.env.ENGRAM_TEST_ESDB_URL;
const name = realUrl ? 'a real EventStoreDB' : 'a test double of EventStoreDB';
let double;

beforeAll(async () => {
  double = await EsdbDouble.start();
});

const newUrl = () => realUrl?.replace(/\/?(\?|$)/, `/engram-test-${randomUUID()}$1`) ?? double.url();

logContract(name, { newUrl, exists: async (url) => (await (await opened(url)).stream.end()) > 0 });
fencingContract(name, newUrl);

describe('the EventStoreDB engine', () => {
  test('asks only the leader, whether it reads, follows or appends', async () => {
    const own = await EsdbDouble.start();
    const log = await opened(own.url());
    const follower = following(log, 1);
    const appender = await log.lead(never);
    await appender.append(commitsAfter(appender.tip, 1));
    await eventually(() => follower.commits.length > 0);
    await follower.stop();
    expect([...own.requiresLeader]).toEqual(['true']);
  });

  test('serves a homeserver across a restart', async () => {
    const server = await TestServer.start({ log: newUrl() });
    const alice = await server.register();
    const roomId = await alice.createRoom();
    const eventId = await alice.send(roomId, 'kept');
    await server.restart({ deleteViews: true });
    expect((await alice.sync()).rooms.join[roomId].timeline.events.at(-1).event_id).toBe(eventId);
    await server.stop();
  });

  test('stores an append once when its deadline passes after the write', async () => {
    const log = await opened(double.url());
    const appender = await log.lead(never);
    const commits = commitsAfter(appender.tip, 3);
    double.answersToLose = 1;
    await appender.append(commits);
    expect(double.answersToLose).toBe(0);
    expect(brief(await readAll(log))).toEqual(brief(commits));
  });

  test('a follower subscribes again after the server has been away', async () => {
    const own = await EsdbDouble.start();
    const url = own.url();
    const log = await opened(url);
    const troubles: Error[] = [];
    const follower = following(await opened(url, { onTrouble: (error) => troubles.push(error) }), 1);
    const appender = await log.lead(never);
    const commits = commitsAfter(appender.tip, 2);
    await appender.append([commits[0]]);
    await eventually(() => follower.commits.length === 1);
    await appender.close();
    own.stop();
    await eventually(() => troubles.length > 0);
    await own.resume();
    await (await log.lead(never)).append([commits[1]]);
    await eventually(() => follower.commits.length >= 2);
    await follower.stop();
    expect(brief(follower.commits)).toEqual(brief(commits));
  });

  test('refuses to lead a stream that drops old events', async () => {
    const client = EventStoreDBClient.connectionString(`esdb://127.0.0.1:${double.port}?tls=false`);
    await client.setStreamMetadata('short-lived', { maxAge: 60 });
    await client.dispose();
    await expect((await opened(double.url('short-lived'))).lead(never)).rejects.toThrow('Remove $maxAge');
  });

  test('names a server that is not there, and never the password', async () => {
    const host = `127.0.0.1:${await freePort()}`;
    const error = await (await opened(`esdb://admin:hunter2@${host}?tls=false`)).tip().catch((thrown) => thrown);
    expect(error).toBeInstanceOf(LogUnreachableError);
    expect(error.message).toContain(host);
    const invalid = await opened(`esdb://admin:hunter2@${host}?tls=perhaps`).catch((thrown) => thrown);
    expect(invalid.message).toContain('URL is not valid');
    expect(error.message + invalid.message).not.toContain('hunter2');
  });
});
