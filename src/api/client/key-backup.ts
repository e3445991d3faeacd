import { type Static, Type } from '@sinclair/typebox';
import {
  createBackup,
  deleteBackup,
  deleteBackupKeys,
  existingBackup,
  type SessionEntry,
  storeBackupKeys,
  updateBackup,
} from '../../ingest/deciders/key-backups.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { invalidParam, notFound, tooLarge } from '../../matrix/errors.js';
import { MAX_ID_BYTES } from '../../matrix/identifiers.js';
import type { JsonObject } from '../../matrix/json.js';
import { backupKeys, backupSummary, currentBackupVersion } from '../../projections/views/key-backups.js';
import { nest } from '../../services/encryption/by-device.js';
import { scanAll } from '../../store/reader.js';
import { MapOf } from '../http/key-schemas.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';
import type { Query, UserCaller } from '../modules/route.js';

const MAX_UPLOAD_BYTES = 16 * 1024 * 1024;
const MAX_ITEM_BYTES = 65_536;
const VERSIONS = '/_matrix/client/v3/room_keys/version';
const KEYS = '/_matrix/client/v3/room_keys/keys';

const Details = Type.Object({ algorithm: Type.String(), auth_data: AnyObject, version: Type.Optional(Type.String()) });
const Key = Type.Object({
  first_message_index: Type.Integer(),
  forwarded_count: Type.Integer(),
  is_verified: Type.Optional(Type.Boolean()),
  session_data: AnyObject,
});
const RoomKeys = Type.Object({ sessions: MapOf(Key) });

/** 0, which no backup has, for text that is not a version of this server's. */
const versionFrom = (text: string): number => (/^[1-9]\d{0,14}$/.test(text) ? Number(text) : 0);

function entriesOf(roomId: string, sessions: Record<string, Static<typeof Key>>): SessionEntry[] {
  return Object.entries(sessions).map(([sessionId, given]) => {
    const { first_message_index, forwarded_count, is_verified = false, session_data } = given;
    if (Buffer.byteLength(roomId) > MAX_ID_BYTES || Buffer.byteLength(sessionId) > MAX_ID_BYTES)
      throw invalidParam(`A room or session ID may have ${MAX_ID_BYTES} bytes at most`);
    if (Buffer.byteLength(canonicalJson(session_data)) > MAX_ITEM_BYTES)
      throw tooLarge(`A session's data may have ${MAX_ITEM_BYTES} bytes at most`);
    return [roomId, sessionId, { first_message_index, forwarded_count, is_verified, session_data }];
  });
}

interface KeysRequest {
  readonly caller: UserCaller;
  readonly query: Query;
}

export default defineModule(({ server, route }) => {
  const { views } = server;
  const describe = async (userId: string, version = 0): Promise<JsonObject> => {
    const backup = await existingBackup(views, { userId, version });
    return { ...backup.details, ...backupSummary(backup), version: String(version) };
  };
  const reading = { method: 'GET', auth: 'user' } as const;
  const writing = { auth: 'user', rateLimit: 'general', maxBodyBytes: MAX_ITEM_BYTES } as const;

  route({
    ...reading,
    path: VERSIONS,
    handle: async ({ caller: { userId } }) => describe(userId, await currentBackupVersion(views, userId)),
  });
  route({
    ...reading,
    path: `${VERSIONS}/:version`,
    handle: ({ caller, params }) => describe(caller.userId, versionFrom(params.version)),
  });
  route({
    ...writing,
    method: 'POST',
    path: VERSIONS,
    body: Details,
    async handle({ caller: { userId }, body: { algorithm, auth_data } }) {
      return { version: String(await server.submit(createBackup, { userId, details: { algorithm, auth_data } })) };
    },
  });
  route({
    ...writing,
    method: 'PUT',
    path: `${VERSIONS}/:version`,
    body: Details,
    async handle({ caller: { userId }, params, body: { algorithm, auth_data, version = params.version } }) {
      if (version !== params.version) throw invalidParam('The versions in the path and the body differ');
      await server.submit(updateBackup, { userId, version: versionFrom(version), details: { algorithm, auth_data } });
      return {};
    },
  });
  route({
    ...writing,
    method: 'DELETE',
    path: `${VERSIONS}/:version`,
    async handle({ caller: { userId }, params }) {
      await server.submit(deleteBackup, { userId, version: versionFrom(params.version) });
      return {};
    },
  });

  const idOf = ({ caller, query }: KeysRequest): { userId: string; version: number } => ({
    userId: caller.userId,
    version: versionFrom(query.required('version')),
  });
  const read = async (request: KeysRequest, ...within: string[]): Promise<[string, string, JsonObject][]> => {
    const id = idOf(request);
    await existingBackup(views, id);
    const found: [string, string, JsonObject][] = [];
    for await (const { key, value } of scanAll(views, backupKeys, { prefix: [id.userId, id.version, ...within] }))
      found.push([key[2], key[3], value.key]);
    return found;
  };
  const store = async (request: KeysRequest, sessions: SessionEntry[]): Promise<object> => {
    await server.submit(storeBackupKeys, { ...idOf(request), sessions });
    return backupSummary(await existingBackup(views, idOf(request)));
  };
  const remove = async (request: KeysRequest, ...within: string[]): Promise<object> => {
    await server.submit(deleteBackupKeys, { ...idOf(request), within });
    return backupSummary(await existingBackup(views, idOf(request)));
  };
  const uploading = { ...writing, method: 'PUT', maxBodyBytes: MAX_UPLOAD_BYTES } as const;
  const deleting = { ...writing, method: 'DELETE' } as const;

  route({
    ...reading,
    path: KEYS,
    async handle(request) {
      const rooms = Object.entries(nest(await read(request)));
      return { rooms: Object.fromEntries(rooms.map(([roomId, sessions]) => [roomId, { sessions }])) };
    },
  });
  route({
    ...uploading,
    path: KEYS,
    body: Type.Object({ rooms: MapOf(RoomKeys) }),
    handle: (request) =>
      store(
        request,
        Object.entries(request.body.rooms).flatMap(([roomId, { sessions }]) => entriesOf(roomId, sessions)),
      ),
  });
  route({ ...deleting, path: KEYS, handle: (request) => remove(request) });

  const room = `${KEYS}/:roomId` as const;
  route({
    ...reading,
    path: room,
    async handle(request) {
      const found = await read(request, request.params.roomId);
      return { sessions: Object.fromEntries(found.map(([, sessionId, key]) => [sessionId, key])) };
    },
  });
  route({
    ...uploading,
    path: room,
    body: RoomKeys,
    handle: (request) => store(request, entriesOf(request.params.roomId, request.body.sessions)),
  });
  route({ ...deleting, path: room, handle: (request) => remove(request, request.params.roomId) });

  const session = `${room}/:sessionId` as const;
  route({
    ...reading,
    path: session,
    async handle(request) {
      const [found] = await read(request, request.params.roomId, request.params.sessionId);
      if (!found) throw notFound('The backup has no key for that session');
      return found[2];
    },
  });
  route({
    ...uploading,
    path: session,
    body: Key,
    handle: (request) => store(request, entriesOf(request.params.roomId, { [request.params.sessionId]: request.body })),
  });
  route({
    ...deleting,
    path: session,
    handle: (request) => remove(request, request.params.roomId, request.params.sessionId),
  });
});
