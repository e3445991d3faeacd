import { Type } from '@sinclair/typebox';
import { oneOf, path } from './schema.js';

export const accountSettings = {
  registration: oneOf(['closed', 'token', 'open'], 'token'),
  registration_shared_secret: Type.Optional(Type.String({ minLength: 1 })),
  app_services: Type.Array(path(), { default: [] }),
};
