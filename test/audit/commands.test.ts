import { cpSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { parseTime } from '../../src/audit/times.js';
import { segmentPath } from '../../src/log/embedded/segments.js';
import { askNode } from '../../src/node/control/ask.js';
import { engram, spawnEngram } from '../support/process.js';
import { eventually, scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { jsonLines, recordsIn } from './logs.js';
import { operatorOf } from './operator.js';

const HOSTILE = 'a\u001b[2J\u009b31m\u202e\nb';
let server, cli, alice, bob, room, firstTopic, secondTopic, logFolder;

const recordOf = async (eventId) => (await recordsIn(logFolder)).find(({ body }) => body.eventId === eventId);
const say = (line) => askNode(server.node.settings, 'console', line.split(' ')).then((lines) => lines.join('\n'));

beforeAll(async () => {
  // Too long a path for a socket.
  server = await TestServer.start({ data_dir: join(scratchFolder(), 'd'.repeat(120)) });
  cli = operatorOf(server);
  logFolder = join(server.config.data_dir, 'log');
  [alice, bob] = [await server.register('alice'), await server.register('bob')];
  room = await alice.createRoom({ name: HOSTILE });
  firstTopic = await alice.setState(room, 'm.room.topic', { topic: 'first' });
  const { timeMs } = await recordOf(firstTopic);
  await eventually(() => Date.now() > timeMs);
  await bob.join(room);
  secondTopic = await alice.setState(room, 'm.room.topic', { topic: 'second' });
  await bob.send(await bob.createRoom(), 'elsewhere');
  await bob.send(room, HOSTILE);
});

describe('beside a running node', () => {
  test('log read prints every record, masks credentials unless asked, and escapes what a terminal obeys', async () => {
    const stored = await recordsIn(logFolder);
    const [lines, json, revealed] = await Promise.all(
      [[], ['--json'], ['--json', '--show-credentials']].map((flags) =>
        cli.ok('log', 'read', '--to', stored.length, ...flags),
      ),
    );
    expect(jsonLines(json)).toMatchObject(stored.map(({ position, type }) => ({ position, type })));
    expect(lines.trimEnd().split('\n')).toHaveLength(stored.length);
    const credentials = [
      stored.find(({ type }) => type === 'PasswordSet').erasable,
      stored.find(({ type }) => type === 'AccessTokenIssued').body.tokenHash,
    ];
    for (const credential of credentials) {
      expect(lines + json).not.toContain(credential);
      expect(revealed).toContain(credential);
    }
    for (const character of '\u001b\u009b\u202e') expect(lines + json).not.toContain(character);
    const message = jsonLines(json).findLast(({ type }) => type === 'PduRecorded');
    expect(JSON.parse(message.erasable).content.body).toBe(HOSTILE);
  });

  test('log read filters by position, time, room, user and type', async () => {
    const read = async (...flags) => jsonLines(await cli.ok('log', 'read', '--json', ...flags));
    const { position, timeMs } = await recordOf(firstTopic);
    const bobsEvents = await read('--room', room, '--user', bob.userId, '--type', 'PduRecorded');
    expect(bobsEvents.map(({ body }) => JSON.parse(body.redacted_json).type)).toEqual([
      'm.room.member',
      'm.room.message',
    ]);
    const early = await read('--from', position - 1, '--until', new Date(timeMs).toISOString(), '--room', room);
    expect(early.at(-1).position).toBe(position);
    expect(early[0].position).toBeGreaterThanOrEqual(position - 1);
    expect(await read('--since', '2999-01-01')).toEqual([]);
    expect(await cli.refused('log', 'read', '--type', 'Pdu')).toContain('PduRecorded');
  });

  test('log read --follow prints new records, and ends cleanly', async () => {
    const run = spawnEngram(['log', 'read', '--follow', '--config', cli.file]);
    await eventually(() => run.stdout.includes('LogCreated'));
    const eventId = await alice.send(room, 'live');
    await eventually(() => run.stdout.includes(eventId));
    expect(await run.stop()).toBe(0);
  });

  test('room state shows the state at an event, a position or a time, and room diff what changed', async () => {
    const { position, timeMs } = await recordOf(firstTopic);
    const topicAt = async (at) =>
      JSON.parse(await askNode(server.node.settings, 'room', { ask: 'state', roomId: room, at, json: true })).find(
        ({ type }) => type === 'm.room.topic',
      )?.content.topic;
    const points = [
      firstTopic,
      `${position}`,
      new Date(timeMs).toISOString(),
      `${position - 1}`,
      '2001-01-01',
      undefined,
    ];
    expect(await Promise.all(points.map(topicAt))).toEqual(['first', 'first', 'first', undefined, undefined, 'second']);
    expect(await cli.json('room', 'diff', room, firstTopic)).toMatchObject([
      { type: 'm.room.member', state_key: bob.userId, before: null, after: { content: { membership: 'join' } } },
      { type: 'm.room.topic', before: { event_id: firstTopic }, after: { event_id: secondTopic } },
    ]);
    await expect(topicAt('$unknown')).rejects.toThrow('has no event');
    await expect(topicAt('999999')).rejects.toThrow('The log ends at');
    await expect(topicAt('yesterday')).rejects.toThrow('is not a time');
  });

  test('the control socket is private, even under a long path', () => {
    expect(statSync(join(server.config.data_dir, 'control', 'node.sock')).mode & 0o777).toBe(0o600);
    expect(statSync(join(server.config.data_dir, 'control')).mode & 0o777).toBe(0o700);
  });

  test('the console unloads and loads modules', async () => {
    expect(await cli.ok('console', 'mod', 'unload', 'client/create-room')).toMatch(/client\/create-room +unloaded/);
    expect(await alice.refusal('POST', '/createRoom', {})).toBe('404 M_UNRECOGNIZED');
    await say('mod load client/');
    expect(await say('mod reload client/create-room')).toMatch(/client\/create-room +loaded/);
    await alice.createRoom();
  });

  test('the console shows views, rooms and users, and changes accounts', async () => {
    expect(await say('view rebuild room_joined')).toContain('Rebuilding');
    await eventually(async () => expect(await say('view list')).toMatch(/room_joined +\d+ +\d+ +0 +live/));
    expect(await say(`room show ${room}`)).toContain('2 joined');
    expect(await say('room list')).toContain('a\\u001b[2J');
    expect(await say(`room why ${secondTopic}`)).toMatch(/Verdict: accepted.*\nRule: otherwise/);
    const carol = await server.register('carol');
    expect(await say('user show carol')).toContain(carol.deviceId);
    await say('user promote carol');
    expect(await say('user list c')).toMatch(/@carol:localhost .* admin$/);
    const password = (await say('user password carol')).split(' ').at(-1);
    expect(await carol.refusal('GET', '/account/whoami')).toBe('401 M_UNKNOWN_TOKEN');
    const again = await carol.login({ password });
    const hers = await again.createRoom();
    await say('user lock carol');
    expect(await again.refusal('GET', '/account/whoami')).toBe('401 M_USER_LOCKED');
    expect(await say('user erase carol')).toContain('deactivated erased');
    expect(await say(`room show ${hers}`)).toContain('0 joined');
    for (const [line, error] of [
      ['user show nobody', 'There is no user'],
      ['view rebuild', 'Usage: view rebuild NAME...'],
      ['view rebuild nothing', 'There is no view'],
      ['destination reset nowhere', 'Unknown destination'],
      ['constructor x', 'There is no command'],
    ]) {
      await expect(say(line)).rejects.toThrow(error);
    }
  });

  test('the console completes words, and runs a script whose failure it reports', async () => {
    const complete = (line) => askNode(server.node.settings, 'complete', line.split(' '));
    expect(await complete('v')).toEqual(['view']);
    expect(await complete('view ')).toEqual(['list', 'rebuild']);
    expect(await complete('user show @b')).toEqual([bob.userId]);
    expect(await complete(`room state ${room.slice(0, 12)}`)).toEqual([room]);
    const run = spawnEngram(['console', '--config', cli.file]);
    run.child.stdin.end('nonsense\nuser list a\n');
    expect(await run.exited).toBe(1);
    expect([run.stderr, run.stdout]).toEqual([
      expect.stringContaining('no command'),
      expect.stringContaining('@alice'),
    ]);
  });

  test('replay has the node rebuild its views, to the same digests', async () => {
    const digest = async () => (await cli.json('views')).find(({ name }) => name === 'room_events').digest;
    const before = await digest();
    expect(await cli.ok('replay', '--view', 'room_events')).toContain('Rebuilt room_events');
    expect(await digest()).toBe(before);
    expect(await cli.refused('replay', '--until', '5')).toContain('Stop it');
  });
});

describe('with no node running', () => {
  beforeAll(() => server.stop());

  test('replay gives the same views, and stops at a position if asked', async () => {
    const before = await cli.json('views');
    rmSync(join(server.config.data_dir, 'views'), { recursive: true });
    await cli.ok('replay');
    expect(await cli.json('views')).toEqual(before);

    const { position } = await recordOf(firstTopic);
    await cli.ok('replay', '--view', 'room_state', '--until', position);
    const changed = (await cli.json('views')).filter(({ digest }, index) => digest !== before[index].digest);
    expect(changed).toMatchObject([{ name: 'room_state', position }]);
    expect(await cli.ok('room', 'state', room)).toContain('"topic":"second"');
    expect(await cli.refused('console', 'view', 'list')).toContain('No node runs');
  });

  test('a bare copy is read and verified with no configuration or private key', async () => {
    const copy = scratchFolder();
    cpSync(logFolder, copy, { recursive: true });
    const saved = join(scratchFolder(), 'checkpoint.json');
    const verify = (...flags) =>
      engram('log', 'verify', '--log', copy, '--key', server.node.signingKey.publicKey, ...flags);
    expect((await engram('log', 'read', '--log', `file://${copy}`)).stdout).toContain(secondTopic);
    expect(await verify('--deep', '--save-checkpoint', saved)).toMatchObject({ code: 0, stderr: '' });

    const file = segmentPath(copy, 1);
    const bytes = readFileSync(file);
    writeFileSync(file, bytes.subarray(0, bytes.length / 2));
    expect(await verify('--checkpoint', saved)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('cut short'),
    });
    bytes[bytes.length - 1] ^= 1;
    writeFileSync(file, bytes);
    const { length: last } = await recordsIn(logFolder);
    expect(await verify()).toMatchObject({ code: 1, stderr: expect.stringContaining(`at position ${last}:`) });
    const missing = await engram('log', 'verify', '--log', join(copy, 'typo'));
    expect(missing).toMatchObject({ code: 1, stderr: expect.stringContaining('There is no log') });
  });
});

test('times are in UTC unless they say otherwise, and impossible dates are refused', () => {
  expect(['2026-03-01', '2026-03-01 00:00', '2026-03-01T02:00:00+02:00'].map((text) => parseTime(text))).toEqual(
    Array(3).fill(Date.UTC(2026, 2, 1)),
  );
  expect(parseTime('2h', 10_000_000)).toBe(2_800_000);
  for (const text of ['2026-02-30', '2026-13-01', '12', '']) expect(() => parseTime(text)).toThrow('is not a time');
});
