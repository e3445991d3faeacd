import { sendEvent } from '../../../ingest/deciders/send.js';
import { forbidden, invalidParam } from '../../../matrix/errors.js';
import { isUserId, serverOf } from '../../../matrix/identifiers.js';
import { asArray, asObject, asString, type JsonObject } from '../../../matrix/json.js';
import { parseJson } from '../../../matrix/parse-json.js';
import { signedText, verifySignature } from '../../../matrix/signing.js';
import type { Homeserver } from '../../context/homeserver.js';
import { FederationClient } from '../../peers/client.js';
import { GuardedHttp } from '../../peers/guarded-http.js';
import { federationPath } from '../receive/peer-room.js';
import { HANDSHAKE_TIMEOUT_MS } from './handshake.js';
import { inviteRemoteUser } from './invites.js';

const MAX_KEYS = 8;

/** An identity server's word that the address which `sender` invited belongs to `userId`. */
export interface BoundInvite {
  readonly roomId: string;
  readonly sender: string;
  readonly userId: string;
  readonly signed: JsonObject;
}

/** Whether a key of the pending invite signed this, and its identity server has not revoked that key. */
async function isVouchedFor(server: Homeserver, signed: JsonObject, pending: JsonObject): Promise<boolean> {
  const signatures = Object.values(asObject(signed.signatures) ?? {})
    .flatMap((byKey) => Object.values(asObject(byKey) ?? {}))
    .slice(0, MAX_KEYS);
  for (const holder of [pending, ...asArray(pending.public_keys).slice(0, MAX_KEYS)]) {
    const key = asString(asObject(holder)?.public_key) ?? '';
    if (!signatures.some((signature) => verifySignature(signedText(signed), asString(signature) ?? '', key))) continue;
    const url = asString(asObject(holder)?.key_validity_url);
    if (url === undefined) return true;
    const answer = await server
      .service(GuardedHttp)
      .request(`${url}?public_key=${encodeURIComponent(key)}`, { timeoutMs: HANDSHAKE_TIMEOUT_MS, maxBytes: 4096 })
      .then(async (response) => asObject(parseJson(await response.bytes())))
      .catch(() => undefined);
    if (answer?.valid === true) return true;
  }
  return false;
}

/** Turns a local user's `m.room.third_party_invite` into an invite. */
export async function exchangeInvite(
  server: Homeserver,
  { roomId, sender, userId, signed }: BoundInvite,
): Promise<void> {
  if (!isUserId(sender) || !server.isLocal(sender)) throw forbidden('The sender is not a user of this server');
  if (!isUserId(userId)) throw invalidParam('The invitee is not a user ID');
  const token = asString(signed.token);
  const room = await server.rooms.open(roomId);
  const pending = token === undefined ? undefined : (await room?.get('m.room.third_party_invite', token))?.pdu;
  if (!pending || !(await isVouchedFor(server, signed, pending.content))) {
    throw forbidden('No pending invite fits this signature');
  }
  const display_name = asString(pending.content.display_name) ?? '';
  const content = { membership: 'invite', third_party_invite: { display_name, signed } };
  if (server.isLocal(userId)) {
    await server.submit(sendEvent, { roomId, type: 'm.room.member', sender, stateKey: userId, content });
  } else await inviteRemoteUser(server, { roomId, sender, userId, content });
}

/** Has the inviter's server, be it this one or another, make the invite for a local user. */
export async function claimInvite(server: Homeserver, invite: BoundInvite): Promise<void> {
  const { roomId, sender, userId, signed } = invite;
  if (!isUserId(userId) || !server.isLocal(userId)) throw invalidParam('The invitee is not a user of this server');
  if (server.isLocal(sender)) return exchangeInvite(server, invite);
  const content = { membership: 'invite', third_party_invite: { display_name: userId, signed } };
  await server.service(FederationClient).request({
    destination: serverOf(sender),
    method: 'PUT',
    path: federationPath('v1/exchange_third_party_invite', roomId),
    body: { type: 'm.room.member', room_id: roomId, sender, state_key: userId, content },
    timeoutMs: HANDSHAKE_TIMEOUT_MS,
  });
}
