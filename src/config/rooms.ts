import { Type } from '@sinclair/typebox';
import { oneOf, section } from './schema.js';

const DAY_MS = 24 * 60 * 60 * 1000;

export const roomSettings = {
  rooms: section({
    publishing: oneOf(['moderators', 'admins'], 'moderators'),
    directory_over_federation: Type.Boolean({ default: true }),
    max_event_delay_ms: Type.Integer({ minimum: 1, maximum: 365 * DAY_MS, default: DAY_MS }),
  }),
};
