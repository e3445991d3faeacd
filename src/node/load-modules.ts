import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import type { ModuleRegistry } from '../api/modules/registry.js';
import { OperatorError } from '../support/operator-error.js';

const API_AREAS = ['client/', 'federation/', 'key/', 'media/', 'admin/', 'static/', 'pages/'];
/** Health, metrics and what nodes ask of each other. */
const NODE_AREAS = ['node/'];

/** Loads the built-in modules that this node's roles call for, and the operator's own. */
export async function loadModules(registry: ModuleRegistry): Promise<void> {
  const { roles, settings } = registry.server;
  const areas = roles.includes('api') ? [...NODE_AREAS, ...API_AREAS] : NODE_AREAS;
  await registry.loadFolder(new URL('../api/', import.meta.url), areas);

  const { folder } = settings.modules;
  if (folder === undefined || roles.length === 0) return;
  if (!existsSync(folder))
    throw new OperatorError(`There is no folder ${folder}. Create it, or change modules.folder.`);
  await registry.loadFolder(pathToFileURL(folder), [''], true);
}
