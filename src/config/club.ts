import { Type } from '@sinclair/typebox';
import { section } from './schema.js';

const room = Type.String({
  pattern: '^(#[^\\s:]+:|!)\\S+$',
  maxLength: 255,
  description: 'a room alias or room ID in quotes, such as "#lobby:example.org"',
});

/** What the server of a community chooses. The names are Synapse's, where it has one. */
export const clubSettings = {
  auto_join_rooms: Type.Array(room, { default: [], maxItems: 100 }),
  auto_join_rooms_for_guests: Type.Boolean({ default: true }),
  autocreate_auto_join_rooms: Type.Boolean({ default: true }),
  auto_join_mxid_localpart: Type.Optional(
    Type.String({
      pattern: '^[a-z0-9._=/+-]{1,100}$',
      description: 'a username in lower case, with no @ or server name',
    }),
  ),
  user_directory: section({ search_all_users: Type.Boolean({ default: false }) }),
  allow_device_name_lookup_over_federation: Type.Boolean({ default: true }),
  offer_dehydrated_devices: Type.Boolean({ default: false }),
};
