import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { logUrlOf, parseConfig } from '../../src/config/load.js';
import { createAccount } from '../../src/ingest/deciders/accounts.js';
import { openLog } from '../../src/log/open.js';
import { sha256 } from '../../src/matrix/signing.js';
import { ServerNode } from '../../src/node/node.js';
import { Projections } from '../../src/projections/projections.js';
import { Client } from './client.js';
import { atEnd, freePort, scratchFolder } from './scratch.js';

/** A whole server in this process, on real HTTP and RocksDB. It is stopped when the test file ends. */
export class TestServer {
  node!: ServerNode;

  constructor(
    public config,
    public options,
  ) {}

  /** `config` has the keys of a configuration file, and `options` those of `ServerNode.start`. */
  static async start(config = {}, options = {}) {
    const defaults = {
      data_dir: scratchFolder(),
      listeners: [{ bind: `127.0.0.1:${await freePort()}` }],
      registration: 'open',
      rate_limits: false,
      log_level: process.env.ENGRAM_TEST_LOG ?? 'error',
    };
    const server = new TestServer({ ...defaults, ...config }, options);
    await server.resume();
    atEnd(() => server.stop());
    return server;
  }

  get url() {
    return this.node.urls[0];
  }

  get name() {
    return this.node.serverName;
  }

  register = (username?, extra?) => Client.register(this.url, username, extra);
  anonymous = () => new Client(this.url);

  async registerAdmin(username = `admin${this.node.views.position}`) {
    const [userId, token] = [`@${username}:${this.name}`, `token-of-${username}`];
    const session = { deviceId: 'ADMIN', tokenHash: sha256(token, 'base64url') };
    await this.node.submit(createAccount, { userId, admin: true, session });
    return this.anonymous().adopt({ user_id: userId, device_id: 'ADMIN', access_token: token });
  }

  stop = () => this.node.close();

  async resume() {
    this.node = await ServerNode.start(parseConfig(this.config), this.options);
  }

  async restart({ deleteViews = false } = {}) {
    await this.stop();
    if (deleteViews) rmSync(join(this.config.data_dir, 'views'), { recursive: true });
    await this.resume();
  }

  /** Folds the log from the start into a store of its own, and expects the digests that the live views had. */
  async expectReplayToMatch() {
    await this.stop();
    const live = await digestsOf(this.node, join(this.config.data_dir, 'views'));
    expect(await digestsOf(this.node, scratchFolder())).toEqual(live);
    await this.resume();
  }
}

async function digestsOf(stopped, folder) {
  const log = await openLog(logUrlOf(stopped.settings));
  const views = await Projections.open({ ...stopped.views.options, log, folder });
  try {
    views.catchUpTo((await log.tip()).position);
    await views.level();
    return await views.summaries();
  } finally {
    await views.close();
    await log.close();
  }
}
