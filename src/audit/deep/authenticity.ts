import type { LogRecord } from '../../log/record.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { hasValidContentHash, identify } from '../../matrix/event-signing.js';
import { EventText } from '../../matrix/event-text.js';
import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { membershipOf } from '../../matrix/pdu.js';
import { redact } from '../../matrix/redaction.js';
import { roomVersion } from '../../matrix/room-versions.js';
import { isSelfSigned, keysIn } from '../../matrix/server-keys.js';
import { signaturesBy, verifySignature } from '../../matrix/signing.js';
import { type PduRecord, pduOf } from '../../projections/pdu-record.js';
import { requiredSigners } from '../../services/federation/receive/check-pdus.js';

/** Something that a record says is wrong. */
export class Finding extends Error {}

/** A check that came out wrong, but might have come out right with text that has been erased. */
export class Undecidable extends Error {}

/** Checks hashes and signatures with the keys that the log had recorded by then. It asks no other server. */
export class Authenticity {
  /** By server and key ID: how long each public key was valid. */
  readonly #keys = new Map<string, Map<string, number>>();

  constructor(
    readonly serverName: string,
    readonly ownKeys: readonly string[],
  ) {}

  learn({ body, timeMs }: LogRecord<'ServerKeysFetched'>): void {
    const response = parseJson(body.responseJson) as JsonObject;
    if (!isSelfSigned(response, body.serverName)) throw new Finding('the keys are not signed by their server');
    for (const { keyId, publicKey, validUntilMs } of keysIn(response, timeMs)) {
      const name = `${body.serverName} ${keyId}`;
      const known = this.#keys.get(name) ?? new Map<string, number>();
      this.#keys.set(name, known.set(publicKey, Math.max(validUntilMs, known.get(publicKey) ?? 0)));
    }
  }

  check(record: PduRecord): void {
    const { eventId, roomId, redactedJson } = record.body;
    const [pdu, version] = [pduOf(record), roomVersion(record.body.roomVersion)];
    if (canonicalJson(redact(pdu, version)) !== redactedJson) {
      throw new Finding('its permanent part is not what redaction leaves of the event');
    }
    const text = new EventText(pdu, version);
    const reference = text.redacted(pdu.hashes);
    const event = identify(pdu, version, reference);
    if (event.eventId !== eventId || event.roomId !== roomId) {
      throw new Finding(`the event is ${event.eventId} of ${event.roomId}, and not what the record calls it`);
    }
    // With no erasable part the event may have come redacted, and then its hash covers what nobody here ever had.
    if (record.erasable !== undefined && !hasValidContentHash(pdu, text))
      throw new Finding('its content hash is wrong');

    const validAtMs = version.enforceKeyValidity ? pdu.origin_server_ts : 0;
    for (const signer of requiredSigners(event, version)) {
      const signed = Object.entries(signaturesBy(pdu, signer)).some(
        ([keyId, signature]) =>
          typeof signature === 'string' &&
          this.#keysOf(signer, keyId, validAtMs).some((key) => verifySignature(reference, signature, key)),
      );
      if (signed) continue;
      // What was erased may have made it a third-party invite, which its sender's server need not sign.
      const excusable = record.erased && membershipOf(event) === 'invite' && !version.updatedRedaction;
      throw new (excusable ? Undecidable : Finding)(`it has no valid signature of ${signer} by a key known then`);
    }
  }

  #keysOf(signer: string, keyId: string, validAtMs: number): readonly string[] {
    const known = [...(this.#keys.get(`${signer} ${keyId}`) ?? [])];
    const fetched = known.filter(([, validUntilMs]) => validUntilMs >= validAtMs).map(([publicKey]) => publicKey);
    // A notary may have given earlier keys of this server.
    return signer === this.serverName ? [...this.ownKeys, ...fetched] : fetched;
  }
}
