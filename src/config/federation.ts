import { Type } from '@sinclair/typebox';
import { path, section } from './schema.js';

const serverName = {
  pattern: '^(\\[[0-9A-Fa-f:.]{2,45}\\]|[0-9A-Za-z.-]{1,255})(:\\d{1,5})?$',
  description: 'a host name or IP address, with an optional port',
};

const serverPattern = Type.String({
  pattern: '^(\\[[0-9A-Fa-f:.*?]{1,45}\\]|[0-9A-Za-z.*?-]{1,255})(:\\d{1,5})?$',
  description: 'a server name such as example.org or *.example.org, with an optional port',
});

const oldKey = Type.Object(
  {
    key_id: Type.String({ pattern: '^ed25519:\\w+$', description: 'a key ID, such as ed25519:a1b2' }),
    key: Type.String({ pattern: '^[A-Za-z0-9+/]{43}$', description: 'a public key in unpadded base64' }),
    expired_ts: Type.Integer({ minimum: 0 }),
  },
  { additionalProperties: false },
);

export const federationSettings = {
  federation: section({
    ca_file: Type.Optional(path()),
    allowed_ranges: Type.Array(
      Type.String({ pattern: '^[0-9A-Fa-f:.]+/\\d{1,3}$', description: 'an address range, such as 10.0.0.0/8' }),
      { default: [] },
    ),
    /** When set, no other server is dealt with. */
    allowed_servers: Type.Optional(Type.Array(serverPattern)),
    denied_servers: Type.Array(serverPattern, { default: [] }),
    proxy_url: Type.Optional(
      Type.String({ pattern: '^https?://[^\\s/]+/?$', description: 'a URL such as http://proxy.example.org:3128' }),
    ),
    /** Hosts that are reached without the proxy. */
    proxy_exceptions: Type.Array(serverPattern, { default: [] }),
    /** What `/.well-known/matrix/server` names. */
    delegate_to: Type.Optional(Type.String(serverName)),
    /** Asked for the keys of servers that do not answer themselves. */
    trusted_key_servers: Type.Array(Type.String(serverName), { default: [], maxItems: 8 }),
    /** Whether a join returns before the room's members have arrived. */
    partial_joins: Type.Boolean({ default: true }),
    old_verify_keys: Type.Array(oldKey, { default: [] }),
    min_retry_interval_ms: Type.Integer({ default: 2000, minimum: 1 }),
    max_retry_interval_ms: Type.Integer({ default: 6 * 3_600_000, minimum: 1, maximum: 14 * 86_400_000 }),
    /** How long an EDU in the log waits for a server that stays down. */
    edu_lifetime_ms: Type.Integer({ default: 30 * 86_400_000, minimum: 1 }),
  }),
};
