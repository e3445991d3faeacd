import { createHash } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pooledRandomBytes } from '../../dist/support/random.js';
import { checkLogAndViews, checkWrites, divergedRooms, haveAllEvents, stopServer } from './checks.mjs';
import { injectFaults } from './faults.mjs';
import { Host, kill, newProcess } from './host.mjs';
import { Network } from './network.mjs';
import { OldServers } from './old-servers.mjs';
import { lieAboutFlush, tamper } from './sabotage.mjs';
import { Random, Scheduler } from './scheduler.mjs';
import { SyncingClient } from './syncing.mjs';
import { act, enc, joinRoom, powerLevels, sendMessage, User } from './users.mjs';

const COMMANDS_PER_USER = 5;
const ROOM_VERSIONS = ['1', '2', '6', '10', '11', '12', '12'];
/** Longer than any back-off or retry here. */
const QUIET_MS = 1600;
const MAX_MERGES = 3;
const LIMIT_MS = 120_000;
const POOL_BYTES = 4096;
/** What a server may log as an error while its disk fails. Any other error fails the seed. */
const isExpected = (err) => ['EIO', 'ENOSPC'].includes(err?.code) || [503, 507].includes(err?.status);

/** One run: three servers with two users each, and all that happens to them. */
export class World {
  isFaulty = false;
  commands = 0;
  acknowledged = { events: [], toDevice: [] };
  failures = [];
  unanswered = new Set();
  /** How often each fault struck. */
  counts = {};
  rooms = [];
  #digest = createHash('sha256');
  #lastTraceMs = 0;

  constructor(seed, { sabotage, verbose }) {
    Object.assign(this, { sabotage, verbose, random: new Random(seed), scheduler: new Scheduler(seed) });
    this.process = this.scheduler.owner = newProcess();
    // What an earlier seed left in the pool is thrown away.
    pooledRandomBytes(POOL_BYTES);
    this.folder = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'engram-simulation-'));
    this.lossRate = this.random.pick([0, 0.03, 0.1]);
    this.network = new Network(this);
    this.old = new OldServers(this);
    this.hosts = ['a', 'b', 'c'].map((letter) => new Host(this, letter));
    this.owners = this.hosts.map((host) => new User(host, 'owner'));
    this.visitors = this.hosts.map((host) => new User(host, 'visitor'));
  }

  async run() {
    await this.scheduler
      .run(() => this.#story(), LIMIT_MS)
      .catch((error) => this.fail([error.stack, ...this.unanswered].join('\n  Unanswered: ')));
    for (const process of [this.process, ...this.hosts.map((host) => host.process)]) kill(process);
    rmSync(this.folder, { recursive: true });
    const { failures, counts, commands } = this;
    return {
      failures,
      counts: { commands, 'acknowledged events': this.acknowledged.events.length, ...counts },
      trace: this.#digest.digest('hex').slice(0, 16),
    };
  }

  trace(...parts) {
    const line = `${this.scheduler.nowMs.toFixed(2)} ${parts.join(' ')}`;
    this.#digest.update(line);
    this.#lastTraceMs = this.scheduler.nowMs;
    if (this.verbose) console.log(line.slice(0, 300));
  }

  note(fault, detail = '') {
    this.counts[fault] = (this.counts[fault] ?? 0) + 1;
    this.trace('!', fault, detail);
  }

  fail(text) {
    this.failures.push(text);
    if (this.verbose) console.log('FAILED', text);
  }

  loggerFor({ name }) {
    const tell = (fields, message) => this.verbose && console.log('  #', name, message ?? fields, fields.err?.message);
    const error = (fields, message) =>
      isExpected(fields.err) ? tell(fields, message) : this.fail(`${name} logged "${message}": ${fields.err?.stack}`);
    return { debug: tell, info: tell, warn: tell, error };
  }

  async #story() {
    const { hosts, owners, visitors, random } = this;
    if (!this.sabotage && random.chance(0.4)) this.rooms.push(await this.old.createRoom());
    for (const host of hosts) await host.start();
    for (const user of [...owners, ...visitors]) await user.register();
    for (let count = this.rooms.length > 0 ? 0 : random.pick([1, 1, 2]); count > 0; count--) await this.#createRoom();

    this.isFaulty = true;
    const faults = injectFaults(this);
    const clients = owners.map((owner) => new SyncingClient(owner));
    const syncs = clients.map((client) => client.follow());
    await Promise.all(owners.map((owner) => this.#joinAll(owner)));
    await Promise.all([...[...owners, ...visitors].map((user) => act(user, COMMANDS_PER_USER)), this.#liveOld()]);
    this.isFaulty = false;
    await Promise.all([faults, ...syncs]);
    for (const host of hosts) await host.start();
    if (this.sabotage) await lieAboutFlush(owners[0]);

    await this.#converge();
    await checkWrites(this);
    for (const client of clients) await client.check();
    for (const host of hosts) await stopServer(this, host);
    if (this.sabotage) await tamper(hosts[0]);
    for (const host of hosts) await checkLogAndViews(this, host);
  }

  async #createRoom() {
    const [creator] = this.owners;
    const room = { version: this.random.pick(ROOM_VERSIONS), via: creator.host.name };
    const levels = powerLevels(this, room);
    const options = { preset: 'public_chat', room_version: room.version, power_level_content_override: levels };
    this.rooms.push({ ...room, id: (await creator.request('POST', '/createRoom', options)).room_id });
  }

  async #joinAll(owner) {
    for (const room of this.rooms) while (!(await joinRoom(owner, room))) await this.scheduler.sleep(100);
  }

  async #liveOld() {
    for (let count = this.old.rooms.length * 3; count > 0; count--) {
      await this.scheduler.sleep(this.random.below(1000));
      await this.old.live(this.random.pick([1, 3, 10]));
    }
  }

  /** A fork heals only when an event refers to both of its sides, so each server sends one until they agree. */
  async #converge() {
    for (let merges = 1; ; merges++) {
      await this.#quiet();
      await this.old.live(0);
      for (const room of this.rooms) {
        for (const owner of this.owners) {
          if (!(await sendMessage(owner, room, `t${this.commands++}`))) this.fail(`${owner.host.name} takes no writes`);
        }
      }
      await this.#quiet();
      const diverged = await divergedRooms(this);
      if (diverged.length === 0 && ((await haveAllEvents(this)) || (await this.#fillGaps()))) return;
      if (merges === MAX_MERGES) {
        for (const { id } of diverged) this.fail(`The servers disagree on the state of ${id}`);
        return;
      }
      this.note('further merge');
    }
  }

  /** What a lost request has left in a gap is fetched only when a client pages back to it. */
  async #fillGaps() {
    this.note('paging back');
    for (const room of this.rooms) {
      for (const owner of this.owners) await owner.request('GET', `/rooms/${enc(room.id)}/messages?dir=b&limit=1000`);
    }
    return haveAllEvents(this);
  }

  async #quiet() {
    do await this.scheduler.sleep(QUIET_MS / 5);
    while (this.network.inFlight > 0 || this.scheduler.nowMs - this.#lastTraceMs < QUIET_MS);
  }
}
