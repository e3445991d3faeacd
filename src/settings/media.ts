import { Type } from '@sinclair/typebox';
import { section } from './schema.js';

export const mediaSettings = {
  media: section({
    unauthenticated: Type.Boolean({ default: false }),
  }),
};
