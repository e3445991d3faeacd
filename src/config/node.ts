import { Type } from '@sinclair/typebox';
import { ROOM_VERSIONS } from '../matrix/room-versions.js';
import { oneOf, path } from './schema.js';

const strict = { additionalProperties: false };

export const nodeSettings = {
  server_name: Type.String({
    default: 'localhost',
    pattern: '^(\\[[0-9A-Fa-f:.]{2,45}\\]|[0-9A-Za-z.-]{1,200})(:\\d{1,5})?$',
    description: 'a host name or IP address, with an optional port',
  }),
  data_dir: path({ default: './data' }),
  log: Type.String({
    default: 'embedded',
    pattern: '^(embedded$|file://|kafka://|esdb(\\+discover)?://)',
    description: 'embedded, file:///path, kafka://host:9092/topic or esdb://host:2113',
  }),
  listeners: Type.Array(
    Type.Object(
      {
        bind: Type.String({ pattern: '^.+:\\d{1,5}$', description: 'an address and a port, such as 127.0.0.1:8008' }),
        tls: Type.Optional(Type.Object({ cert: path(), key: path() }, strict)),
        /** Behind a reverse proxy: take the client's address from the end of `X-Forwarded-For`. */
        x_forwarded: Type.Optional(Type.Boolean()),
      },
      strict,
    ),
    { default: [{ bind: '127.0.0.1:8008' }], minItems: 1 },
  ),
  log_level: oneOf(['debug', 'info', 'warn', 'error', 'silent'], 'info'),
  rate_limits: Type.Boolean({ default: true }),
  default_room_version: oneOf([...ROOM_VERSIONS.keys()], '12'),
};
