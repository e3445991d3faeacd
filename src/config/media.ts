import { Type } from '@sinclair/typebox';
import { path, section } from './schema.js';

const MIB = 1024 * 1024;

export const mediaSettings = {
  media: section({
    /** `media` in `data_dir` by default. The nodes of a cluster share one folder, or a bucket. */
    folder: Type.Optional(path()),
    s3: Type.Optional(
      Type.Object(
        {
          url: Type.String({
            pattern: '^https?://[^?#]+$',
            description: "the bucket's URL, such as https://s3.example.org/bucket",
          }),
          region: Type.Optional(Type.String()),
          access_key_id: Type.String(),
          secret_access_key: Type.String(),
          /** Comes with temporary credentials. */
          session_token: Type.Optional(Type.String()),
        },
        { additionalProperties: false },
      ),
    ),
    unauthenticated: Type.Boolean({ default: false }),
    url_previews: Type.Boolean({ default: false }),
    max_bytes: Type.Integer({ minimum: 1, default: 100 * MIB }),
    max_pixels: Type.Integer({ minimum: 1, default: 64_000_000 }),
    cache_bytes: Type.Integer({ minimum: 1, default: 10 * 1024 * MIB }),
  }),
};
