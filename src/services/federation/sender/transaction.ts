import { canonicalJson } from '../../../matrix/canonical-json.js';
import { serverOf } from '../../../matrix/identifiers.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { queuedEdus } from '../../../projections/views/destinations.js';
import type { Homeserver } from '../../context/homeserver.js';
import { eduJson } from '../edu.js';
import { withTarget } from '../redaction-target.js';

export const MAX_PDUS_PER_TRANSACTION = 50;
/** Below the 1 MiB that many reverse proxies take by default. */
const MAX_BYTES = 900 * 1024;

export interface EphemeralEdu {
  readonly json: string;
  readonly expiresMs: number;
}

/** What a transaction carries. It names records, so that each try sends them as they are by then. */
export interface Cargo {
  readonly pdus: readonly number[];
  readonly edus: readonly number[];
  readonly ephemeral: readonly EphemeralEdu[];
}

// A redaction replaces the stored event, and with it this text.
const texts = new WeakMap<StoredEvent, string>();

function textOf(event: StoredEvent): string {
  const text = texts.get(event) ?? canonicalJson({ ...event.pdu, unsigned: undefined });
  texts.set(event, text);
  return text;
}

/**
 * Takes from the start of each list as much as fits. Returns what it took, and the body as canonical JSON unless none
 * of that needs sending.
 */
export async function pack(
  { rooms, views, log, serverName }: Homeserver,
  destination: string,
  offered: Cargo,
): Promise<{ cargo: Cargo; body: string | undefined }> {
  const [events, queued] = await Promise.all([
    rooms.eventsAt(offered.pdus).then((stored) => Promise.all(stored.map((event) => withTarget(log, event)))),
    Promise.all(offered.edus.map((position) => views.get(queuedEdus, [position]))),
  ]);
  const eventAt = new Map(events.map((event) => [event.position, event]));
  const [pdus, edus]: [string[], string[]] = [[], []];
  let bytes = 0;
  const take = <T>(
    items: readonly T[],
    into: string[],
    limit: number,
    text: (item: T, index: number) => string,
  ): T[] => {
    const firstLeft = items.findIndex((item, index) => {
      const json = text(item, index);
      const size = Buffer.byteLength(json);
      if (bytes > 0 && bytes + size > limit) return true;
      bytes += size;
      if (json) into.push(json);
      return false;
    });
    return items.slice(0, firstLeft < 0 ? undefined : firstLeft);
  };

  const nowMs = Date.now();
  const cargo = {
    // PDUs leave some room, or a run of large ones would hold the EDUs back.
    pdus: take(offered.pdus, pdus, MAX_BYTES * 0.75, (position) => {
      const event = eventAt.get(position);
      return event && serverOf(event.pdu.sender) !== destination ? textOf(event) : '';
    }),
    edus: take(offered.edus, edus, MAX_BYTES, (_, index) => {
      const edu = queued[index];
      return edu ? eduJson(edu.type, edu.contentJson) : '';
    }),
    ephemeral: take(offered.ephemeral, edus, MAX_BYTES, ({ json, expiresMs }) => (expiresMs > nowMs ? json : '')),
  };
  const envelope = `"origin":${JSON.stringify(serverName)},"origin_server_ts":${nowMs}`;
  return {
    cargo,
    body: bytes === 0 ? undefined : `{"edus":[${edus.join(',')}],${envelope},"pdus":[${pdus.join(',')}]}`,
  };
}
