import { recordDrops } from '../../../ingest/deciders/unjudged-pdus.js';
import { MatrixError } from '../../../matrix/errors.js';
import { identify } from '../../../matrix/event-signing.js';
import { isEventId } from '../../../matrix/identifiers.js';
import { isObject } from '../../../matrix/json.js';
import type { Pdu } from '../../../matrix/pdu.js';
import type { RoomVersion } from '../../../matrix/room-versions.js';
import { droppedPdus } from '../../../projections/views/unjudged-pdus.js';
import { TokenBuckets } from '../../../support/token-buckets.js';
import type { Homeserver } from '../../context/homeserver.js';
import { describeMissingKeys, type MissingKey } from '../../peers/keys/search.js';

const MAX_REASON_LENGTH = 500;

/** An event that gets no verdict, with the check that it failed. */
export interface Drop {
  readonly eventId: string;
  readonly rule: string;
  readonly reason: string;
}

/** None if the PDU is too malformed to have an ID. */
export function dropOfJson(json: unknown, version: RoomVersion, rule: string, reason: string): Drop[] {
  const eventId = isObject(json) && isObject(json.content) ? identify(json as Pdu, version).eventId : undefined;
  return isEventId(eventId) ? [{ eventId, rule, reason }] : [];
}

export const dropOfUnsigned = (server: Homeserver, eventId: string, verdict: 'bad' | readonly MissingKey[]): Drop =>
  verdict === 'bad'
    ? { eventId, rule: 'signature', reason: 'A required signature is missing or wrong' }
    : { eventId, rule: 'signature.key', reason: describeMissingKeys(server, verdict) };

/** Puts in the log why events were dropped, at a rate that no flood of them can raise. */
export class Drops {
  readonly #bySource = new TokenBuckets(200, 0.1);
  readonly #ofAll = new TokenBuckets(2000, 0.5);
  readonly #warnings = new TokenBuckets(1, 1 / 600);

  constructor(readonly server: Homeserver) {}

  /** It never fails: the reason is a courtesy, and the work goes on without it. */
  async note(roomId: string, origin: string, dropped: readonly Drop[]): Promise<void> {
    if (dropped.length === 0) return;
    const { server } = this;
    try {
      const known = await server.views.getMany(
        droppedPdus,
        dropped.map(({ eventId }) => [eventId] as const),
      );
      const news = dropped.filter(({ rule }, index) => known[index]?.rule !== rule);
      const drops = news
        .filter(() => isWithin(this.#bySource, origin || roomId) && isWithin(this.#ofAll, ''))
        .map((drop) => ({ ...drop, reason: drop.reason.slice(0, MAX_REASON_LENGTH) }));
      if (drops.length < news.length && isWithin(this.#warnings, origin || roomId))
        server.logger.warn({ roomId, origin }, 'So many events are dropped that not all the reasons are recorded');
      if (drops.length > 0) await server.submit(recordDrops, { roomId, origin, drops });
    } catch (err) {
      server.logger.info({ err, roomId, origin, dropped }, 'Events were dropped');
    }
  }
}

function isWithin(buckets: TokenBuckets, who: string): boolean {
  try {
    buckets.take(who);
    return true;
  } catch (error) {
    if (error instanceof MatrixError) return false;
    throw error;
  }
}
