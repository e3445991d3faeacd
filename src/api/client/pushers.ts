import { type Static, Type } from '@sinclair/typebox';
import { pushkeyDigest, removePusher, setPusher } from '../../ingest/deciders/pushers.js';
import { invalidParam, missingParam } from '../../matrix/errors.js';
import { type PusherDetails, pushers } from '../../projections/views/push.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';

const MAX_PUSHER_BYTES = 16 * 1024;
const MAX_PUSHKEY_BYTES = 512;
const NOTIFY_PATH = '/_matrix/push/v1/notify';

const text = Type.Optional(Type.String());
const PusherRequest = Type.Object({
  kind: Type.Union([Type.String(), Type.Null()]),
  app_id: Type.String({ maxLength: 64 }),
  pushkey: Type.String({ minLength: 1 }),
  app_display_name: text,
  device_display_name: text,
  profile_tag: text,
  lang: text,
  data: Type.Optional(AnyObject),
  append: Type.Optional(Type.Boolean()),
});

function required<T>(value: T | undefined, name: string): T {
  if (value === undefined) throw missingParam(`"${name}" is missing`);
  return value;
}

function detailsOf(body: Static<typeof PusherRequest>): PusherDetails {
  const { kind, app_id, pushkey, profile_tag } = body;
  if (kind !== 'http') throw invalidParam('This server has only pushers of the kind "http"');
  if (Buffer.byteLength(pushkey) > MAX_PUSHKEY_BYTES)
    throw invalidParam(`A pushkey may have ${MAX_PUSHKEY_BYTES} bytes at most`);
  const data = required(body.data, 'data');
  const given = required(data.url, 'data.url');
  const url = typeof given === 'string' && URL.canParse(given) ? new URL(given) : undefined;
  if (!url || !['http:', 'https:'].includes(url.protocol) || url.pathname !== NOTIFY_PATH)
    throw invalidParam(`"data.url" must be an HTTP URL with the path ${NOTIFY_PATH}`);
  return {
    kind,
    app_id,
    pushkey,
    profile_tag,
    data,
    app_display_name: required(body.app_display_name, 'app_display_name'),
    device_display_name: required(body.device_display_name, 'device_display_name'),
    lang: required(body.lang, 'lang'),
  };
}

export default defineModule(({ server, route }) => {
  route({
    method: 'GET',
    path: '/_matrix/client/v3/pushers',
    auth: 'user',
    guests: true,
    async handle({ caller }) {
      const cells = await server.views.scan(pushers, { prefix: [caller.userId] });
      return { pushers: cells.map(({ value }) => value.details) };
    },
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/pushers/set',
    auth: 'user',
    rateLimit: 'general',
    body: PusherRequest,
    maxBodyBytes: MAX_PUSHER_BYTES,
    async handle({ caller: { userId, deviceId }, body }) {
      if (body.kind === null)
        await server.submit(removePusher, { userId, keyDigest: pushkeyDigest(body.app_id, body.pushkey) });
      else await server.submit(setPusher, { userId, deviceId, details: detailsOf(body), append: body.append ?? false });
      return {};
    },
  });

  // Synapse's link for unsubscribing. Here its `access_token` is an ordinary one.
  route({
    method: 'GET',
    path: '/_matrix/client/unstable/pushers/remove',
    auth: 'user',
    rateLimit: 'general',
    async handle({ caller: { userId }, query }) {
      const keyDigest = pushkeyDigest(query.required('app_id'), query.required('pushkey'));
      await server.submit(removePusher, { userId, keyDigest });
      return {};
    },
  });
});
