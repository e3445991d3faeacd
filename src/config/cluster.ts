import { Type } from '@sinclair/typebox';
import { section } from './schema.js';

export const clusterSettings = {
  cluster: section({
    /** Where other nodes reach this one while it is the writer. By default, its first listener. */
    advertise: Type.Optional(
      Type.String({
        pattern: '^https?://(\\[[0-9A-Fa-f:.]+\\]|[\\w.-]+)(:\\d{1,5})?/?$',
        description: 'a URL with no path, such as http://node1.internal:8008',
      }),
    ),
  }),
};
