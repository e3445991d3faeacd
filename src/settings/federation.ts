import { Type } from '@sinclair/typebox';
import { path, section } from './schema.js';

export const federationSettings = {
  federation: section({
    ca_file: Type.Optional(path()),
    allowed_ranges: Type.Array(Type.String(), { default: [] }),
  }),
};
