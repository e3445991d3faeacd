import { Type } from '@sinclair/typebox';
import { oneOf, path, section } from './schema.js';

const url = Type.String({ pattern: '^https?://[^\\s/]+', description: 'a URL that starts with https:// or http://' });
const seconds = (fallback: number) => Type.Integer({ minimum: 1, maximum: 366 * 86_400, default: fallback });

export const accountSettings = {
  registration: oneOf(['closed', 'token', 'open'], 'token'),
  registration_shared_secret: Type.Optional(Type.String({ minLength: 1 })),
  /** By default guests may register only where anyone may. */
  guests: Type.Optional(Type.Boolean()),
  /** What a new password must have. Passwords that are set already keep working. */
  password_policy: section({
    minimum_length: Type.Optional(Type.Integer({ minimum: 1, maximum: 512 })),
    require_digit: Type.Optional(Type.Boolean()),
    require_symbol: Type.Optional(Type.Boolean()),
    require_lowercase: Type.Optional(Type.Boolean()),
    require_uppercase: Type.Optional(Type.Boolean()),
  }),
  refreshable_token_seconds: seconds(3600),
  public_base_url: Type.Optional(url),
  support: section({
    page: Type.Optional(url),
    contacts: Type.Array(
      Type.Object(
        { role: Type.String(), matrix_id: Type.Optional(Type.String()), email_address: Type.Optional(Type.String()) },
        { additionalProperties: false },
      ),
      { default: [] },
    ),
  }),
  rtc_foci: Type.Array(Type.Object({ type: Type.String() }), { default: [] }),
  turn: Type.Optional(
    Type.Object(
      {
        uris: Type.Array(Type.String(), { minItems: 1 }),
        shared_secret: Type.String({ minLength: 1 }),
        lifetime_seconds: seconds(86_400),
      },
      { additionalProperties: false },
    ),
  ),
  app_services: Type.Array(path(), { default: [] }),
};
