import { Type } from '@sinclair/typebox';
import { path, section } from './schema.js';

export const extensionSettings = {
  modules: section({
    folder: Type.Optional(path()),
    /** Names or prefixes of modules that are not loaded at the start. */
    skip: Type.Array(Type.String({ minLength: 1 }), { default: [] }),
    /** By module name. */
    settings: Type.Record(Type.String(), Type.Record(Type.String(), Type.Unknown()), { default: {} }),
    hook_timeout_ms: Type.Integer({ minimum: 1, default: 2000 }),
    unload_timeout_ms: Type.Integer({ minimum: 1, default: 10_000 }),
  }),
  metrics: section({
    /** Lets a scraper read `/metrics` with this bearer token. Administrators always can. */
    token: Type.Optional(Type.String({ minLength: 16 })),
    public: Type.Boolean({ default: false }),
  }),
};
