import type { ModuleRegistry } from '../modules/registry.js';

const API_AREAS = ['client/', 'federation/', 'key/', 'media/', 'admin/', 'static/'];
/** Health, metrics and what nodes ask of each other. */
const NODE_AREAS = ['node/'];

/** Loads the built-in modules that this node's roles call for. */
export async function loadModules(registry: ModuleRegistry): Promise<void> {
  const areas = registry.server.roles.includes('api') ? [...NODE_AREAS, ...API_AREAS] : NODE_AREAS;
  await registry.loadFolder(new URL('../api/', import.meta.url), areas);
}
