import { link, mkdir, open, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { syncFolder } from '../../support/durable-files.js';
import { errorCode } from '../../support/operator-error.js';
import type { ByteRange, ByteStore, Spooled } from './byte-store.js';

const unless =
  (code: string) =>
  (error: unknown): undefined => {
    if (errorCode(error) !== code) throw error;
    return undefined;
  };

/** Files named by their hash. The spool is in the same folder, so a file appears whole or not at all. */
export class FolderStore implements ByteStore {
  constructor(readonly folder: string) {}

  async put({ path, contentHash }: Spooled): Promise<void> {
    const file = await open(path, 'r+');
    await file.sync().finally(() => file.close());
    const target = this.#pathOf(contentHash);
    await mkdir(dirname(target), { recursive: true });
    await link(path, target).catch(unless('EEXIST'));
    await Promise.all([dirname(target), this.folder, dirname(this.folder)].map(syncFolder));
  }

  async has(contentHash: string): Promise<boolean> {
    return (await stat(this.#pathOf(contentHash)).catch(unless('ENOENT'))) !== undefined;
  }

  async read(contentHash: string, range?: ByteRange): Promise<Readable | undefined> {
    return (await open(this.#pathOf(contentHash), 'r').catch(unless('ENOENT')))?.createReadStream(range);
  }

  delete(contentHash: string): Promise<void> {
    return rm(this.#pathOf(contentHash), { force: true });
  }

  #pathOf(contentHash: string): string {
    return join(this.folder, contentHash.slice(0, 2), contentHash);
  }
}
