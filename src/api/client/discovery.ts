import { MAX_DELAYS_PER_USER } from '../../ingest/deciders/delayed-events.js';
import { notFound } from '../../matrix/errors.js';
import { ROOM_VERSIONS } from '../../matrix/room-versions.js';
import { issuerAt, PATHS } from '../html/paths.js';
import { baseUrlOf } from '../http/base-url.js';
import { defineModule } from '../modules/module.js';

const LATEST_MINOR_VERSION = 19;

/** Clients look for literal entries, so every version is listed. */
const VERSIONS = [
  ...['r0.0.1', 'r0.1.0', 'r0.2.0', 'r0.3.0', 'r0.4.0', 'r0.5.0', 'r0.6.0', 'r0.6.1'],
  ...Array.from({ length: LATEST_MINOR_VERSION }, (_, index) => `v1.${index + 1}`),
];

const UNSTABLE_FEATURES = [
  'org.matrix.e2e_cross_signing',
  'org.matrix.simplified_msc3575', // sliding sync
  'org.matrix.msc2285.stable', // private receipts
  'org.matrix.msc2432', // a room's aliases
  'org.matrix.msc3391', // deleting account data
  'org.matrix.msc3440.stable', // threads
  'org.matrix.msc3771', // receipts in threads
  'org.matrix.msc3827.stable', // room types in the directory
  'org.matrix.msc3874', // filtering by relation type
  'org.matrix.msc3916.stable', // authenticated media
  'org.matrix.msc3981', // recursive relations
  'org.matrix.msc4140', // delayed events
  'org.matrix.msc4143', // transports for calls
  'org.matrix.msc4222', // state_after
  'org.matrix.msc4380.stable', // blocking invites
  'fi.mau.msc2659.stable', // application service ping
  'im.nheko.summary',
  'uk.half-shot.msc2666.query_mutual_rooms',
  'uk.half-shot.msc2666.query_mutual_rooms.stable',
  'uk.tcpip.msc4133', // extended profiles
  'uk.tcpip.msc4133.stable',
];

const profileFields = (isGuest: boolean): object => ({ enabled: true, allowed: isGuest ? ['displayname'] : undefined });

export default defineModule(({ server, route }) => {
  const { settings } = server;
  const open = { method: 'GET', auth: 'none' } as const;

  route({
    ...open,
    path: '/_matrix/client/versions',
    handle: () => ({
      versions: VERSIONS,
      unstable_features: {
        ...Object.fromEntries(UNSTABLE_FEATURES.map((name) => [name, true])),
        'org.matrix.msc4108': settings.oauth || undefined, // signing in by QR code
        'org.matrix.msc4306': settings.thread_subscriptions,
      },
    }),
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v3/capabilities',
    auth: 'user',
    guests: true,
    handle: ({ caller: { guest, admin } }) => ({
      capabilities: {
        'm.room_versions': {
          default: settings.default_room_version,
          available: Object.fromEntries([...ROOM_VERSIONS.values()].map(({ id, status }) => [id, status])),
        },
        'm.change_password': { enabled: settings.password_login && !guest },
        'm.get_login_token': { enabled: !guest },
        'm.set_displayname': { enabled: true },
        'm.set_avatar_url': { enabled: !guest },
        'm.profile_fields': profileFields(guest),
        'uk.tcpip.msc4133.profile_fields': profileFields(guest),
        'org.matrix.msc4140.delayed_events': {
          max_delay_ms: settings.rooms.max_event_delay_ms,
          max_scheduled: MAX_DELAYS_PER_USER,
        },
        'm.3pid_changes': { enabled: settings.email !== undefined && !guest },
        'm.account_moderation': admin ? { suspend: true, lock: true } : undefined,
      },
    }),
  });

  route({
    ...open,
    path: '/.well-known/matrix/client',
    handle: (request) => ({
      'm.homeserver': { base_url: settings.public_base_url ?? baseUrlOf(request) },
      'org.matrix.msc4143.rtc_foci': settings.rtc_foci.length > 0 ? settings.rtc_foci : undefined,
      'org.matrix.msc2965.authentication': settings.oauth
        ? { issuer: issuerAt(baseUrlOf(request)), account: baseUrlOf(request) + PATHS.account }
        : undefined,
      'org.matrix.msc3814': settings.offer_dehydrated_devices || undefined,
    }),
  });

  route({
    ...open,
    path: '/.well-known/matrix/support',
    handle() {
      const { page, contacts } = settings.support;
      if (!page && contacts.length === 0) throw notFound('This server names no one to ask for support');
      return { support_page: page, contacts: contacts.length > 0 ? contacts : undefined };
    },
  });

  route({
    ...open,
    path: '/.well-known/matrix/policy_server',
    handle() {
      throw notFound('This server is not a policy server');
    },
  });
});
