import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { viewsFolderOf } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import { builtInViews } from '../../projections/catalogue.js';
import { summarise, type ViewSummary } from '../../projections/digest.js';
import { columnsOf } from '../../projections/projections.js';
import type { Reader } from '../../store/reader.js';
import { Store } from '../../store/store.js';
import { messageOf, OperatorError } from '../../support/operator-error.js';

const NOTHING_STORED: Reader = {
  get: async () => undefined,
  getMany: async (_column, keys) => keys.map(() => undefined),
  scan: async () => [],
};

/** The views as their files have them. Nothing is written, and nothing catches up. */
export async function summariseStoredViews(settings: Settings): Promise<ViewSummary[]> {
  const [folder, views] = [viewsFolderOf(settings), await builtInViews()];
  if (!existsSync(settings.data_dir)) {
    throw new OperatorError(`${settings.data_dir} does not exist. Name the server's configuration with --config.`);
  }
  const summariseAll = (reader: Reader): Promise<ViewSummary[]> =>
    Promise.all(views.map((view) => summarise(view, reader)));
  if (!existsSync(join(folder, 'CURRENT'))) return summariseAll(NOTHING_STORED);
  try {
    const store = await Store.open(folder, columnsOf(views), { readOnly: true });
    return await summariseAll(store).finally(() => store.close());
  } catch (error) {
    throw new OperatorError(`The views in ${folder} cannot be read: ${messageOf(error)}. Run engram replay.`);
  }
}
