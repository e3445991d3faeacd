import { holdPdu, settleHeldPdus } from '../../../ingest/deciders/unjudged-pdus.js';
import { recordAt } from '../../../log/reading.js';
import { stringifyJson } from '../../../matrix/canonical-json.js';
import { MatrixError } from '../../../matrix/errors.js';
import { MAX_EVENT_BYTES } from '../../../matrix/event-format.js';
import type { JsonObject } from '../../../matrix/json.js';
import { parseJson } from '../../../matrix/parse-json.js';
import { type HeldPdu, heldPdus } from '../../../projections/views/unjudged-pdus.js';
import { scanAll } from '../../../store/reader.js';
import { inParallel } from '../../../support/in-parallel.js';
import { pause } from '../../../support/waiting.js';
import type { Homeserver } from '../../context/homeserver.js';
import { receivePdus } from './receive.js';

/** A node that lives has finished with a transaction by then. */
const ABANDONED_AFTER_MS = 600_000;
const FIRST_WAIT_MS = 1000;
const MAX_WAIT_MS = 60_000;
/** About an hour. After that the room's next event brings them back, as it does any that were dropped. */
const MAX_TRIES = 60;
const PDUS_AT_ONCE = 50;

const isUnknownCommand = (error: unknown): boolean =>
  error instanceof MatrixError && error.message.startsWith('The writer does not know the command');

/** Makes PDUs durable before they have been handled. Returns the positions to settle when they have been. */
export async function holdPdus(
  server: Homeserver,
  origin: string,
  roomId: string,
  pdus: readonly JsonObject[],
): Promise<number[]> {
  const texts = pdus.map((pdu) => stringifyJson({ ...pdu, unsigned: undefined }));
  const hold = (json: string): Promise<number> =>
    server
      .submit(holdPdu, { origin, roomId, json })
      .catch((error) => (isUnknownCommand(error) ? 0 : Promise.reject(error)));
  const positions = await Promise.all(texts.filter((json) => json.length <= MAX_EVENT_BYTES).map(hold));
  return positions.filter((position) => position > 0);
}

async function resume(
  server: Homeserver,
  { origin, roomId }: HeldPdu,
  positions: number[],
  isLastTry: boolean,
): Promise<void> {
  const pdus: JsonObject[] = [];
  for (const position of positions) {
    const json = (await recordAt(server.log, position))?.erasable;
    if (json !== undefined) pdus.push(parseJson(json) as JsonObject);
  }
  const isSettled = await receivePdus(server, origin, roomId, pdus, new Map()).catch((err: unknown) => {
    server.logger.warn({ err, origin, roomId }, 'Held PDUs could not be handled');
    return false;
  });
  if (isSettled || (isLastTry && !server.stopping.aborted)) await server.submit(settleHeldPdus, { positions });
}

/** Handles the PDUs that were still held when a node stopped, or whose handling failed. */
export async function resumeHeldPdus(server: Homeserver, signal: AbortSignal): Promise<void> {
  const startedMs = Date.now();
  let tries = new Map<number, number>();
  for (let waitMs = FIRST_WAIT_MS; !signal.aborted; waitMs = Math.min(2 * waitMs, MAX_WAIT_MS)) {
    const bySource = new Map<string, [HeldPdu, number[]]>();
    const triesNow = new Map<number, number>();
    for await (const {
      key: [position],
      value: held,
    } of scanAll(server.views, heldPdus)) {
      if (held.timeMs > Math.max(startedMs, Date.now() - ABANDONED_AFTER_MS)) continue;
      const source = `${held.origin} ${held.roomId}`;
      bySource.set(source, [held, [...(bySource.get(source)?.[1] ?? []), position]]);
      triesNow.set(position, (tries.get(position) ?? 0) + 1);
    }
    tries = triesNow;
    await inParallel(bySource.values(), async ([held, positions]) => {
      while (positions.length > 0 && !signal.aborted) {
        const some = positions.splice(0, PDUS_AT_ONCE);
        await resume(
          server,
          held,
          some,
          some.every((position) => (triesNow.get(position) ?? 0) >= MAX_TRIES),
        );
      }
    });
    await pause(tries.size > 0 ? waitMs : MAX_WAIT_MS, signal);
  }
}
