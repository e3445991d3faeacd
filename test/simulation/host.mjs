import { randomBytes } from 'node:crypto';
import { closeSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseConfig } from '../../dist/config/load.js';
import { EmbeddedLog } from '../../dist/log/embedded/embedded-log.js';
import { ServerNode } from '../../dist/node/node.js';
import { GuardedHttp } from '../../dist/services/peers/guarded-http.js';
import { codeFilesIn } from '../../dist/support/discover.js';
import { SimulatedDisk } from './disk.mjs';
import { ProcessDied } from './scheduler.mjs';
import { Tables } from './tables.mjs';

// Mounting every route would be most of the cost of a start.
const USED_MODULES =
  /^(client\/(account|account-data|create-room|members|membership|messages|send|state|sync|to-device)|federation\/(events|invite|membership|send)|key\/keys)$/;
const SETTINGS = parseConfig({
  rate_limits: false,
  federation: { min_retry_interval_ms: 100, max_retry_interval_ms: 1000 },
});
const SKIPPED = [...codeFilesIn(new URL('../../dist/api/', import.meta.url)).keys()].filter(
  (name) => !USED_MODULES.test(name),
);

/** What the scheduler, the files and the store know a simulated process by. */
export const newProcess = (parts) => ({ alive: true, files: new Map(), onDeath: new Set(), ...parts });

export function kill(process) {
  process.alive = false;
  for (const fd of [...process.files.keys()]) closeSync(fd);
  process.files.clear();
  for (const tell of process.onDeath) tell();
}

/** A machine with a disk, on which a server runs, dies and starts again. */
export class Host {
  /** Undefined while it is down or starting. */
  node;
  process;

  constructor(world, letter) {
    this.world = world;
    // With a port, the name needs no discovery.
    this.name = `${letter}.test:8448`;
    this.folder = join(world.folder, letter);
    this.disk = new SimulatedDisk(world);
    this.tables = new Tables(world, this.disk);
    this.segmentBytes = world.random.pick([4096, 32_768, 1 << 22]);
    mkdirSync(this.folder);
    writeFileSync(join(this.folder, 'signing.key'), `ed25519 ${letter} ${randomBytes(32).toString('base64')}\n`);
  }

  /** Does nothing if the server is running or starting. */
  async start() {
    if (this.process?.alive) return;
    const { world, disk, tables, segmentBytes } = this;
    const process = newProcess({ disk, tables });
    this.process = process;
    const modules = { ...SETTINGS.modules, skip: SKIPPED };
    const federation = {
      ...SETTINGS.federation,
      trusted_key_servers: world.old.rooms.length > 0 ? [world.old.notary.name] : [],
    };
    const settings = { ...SETTINGS, federation, server_name: this.name, data_dir: this.folder, listeners: [], modules };
    const log = new EmbeddedLog(join(this.folder, 'log'), { disk, segmentBytes });
    const options = { log, logger: world.loggerFor(this), services: [[GuardedHttp, world.network.serviceFor(this)]] };
    try {
      const node = await world.scheduler.within(process, () => ServerNode.start(settings, options));
      if (process.alive) this.node = node;
    } catch (error) {
      // A start may fail for the disk, and is then tried again as a service manager would.
      if (error.code === 'EIO') this.crash({ cutsPower: false });
      else if (!(error instanceof ProcessDied)) world.fail(`${this.name} does not start: ${error.stack}`);
    }
  }

  /** No code of the server runs after this. A power cut also takes what had not reached the disk. */
  crash({ cutsPower }) {
    if (!this.process.alive) return;
    const { views } = this.node ?? {};
    if (views?.projectors.some(({ position, needed }) => position < needed)) this.world.note('crash before projection');
    this.node = undefined;
    kill(this.process);
    this.world.note(cutsPower ? 'power cut' : 'process killed', this.name);
    if (!cutsPower) return;
    this.disk.cutPower();
    this.tables.cutPower();
  }
}
