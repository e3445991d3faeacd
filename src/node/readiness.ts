import { setTimeout as sleep } from 'node:timers/promises';
import type { Homeserver } from '../services/context/homeserver.js';
import { messageOf } from '../support/operator-error.js';
import { TIMED_OUT, within } from '../support/within.js';

const ASK_MS = 2000;
/** A busy node is always a little behind the end that it has just been told of. */
const CATCH_UP_MS = 1000;
const LOOK_EVERY_MS = 10;

/** Compares a node that does not lead with the writer, or with the log's own end if no writer answers. */
export async function whyBehind(
  { log, views }: Homeserver,
  askWriter: Promise<unknown> | undefined,
): Promise<string | undefined> {
  const told = askWriter && (await within(ASK_MS, askWriter).catch(() => undefined));
  let end = typeof told === 'number' ? told : undefined;
  if (end === undefined) {
    const tip = await within(ASK_MS, log.tip()).catch(messageOf);
    if (tip === TIMED_OUT) return 'The log does not answer.';
    if (typeof tip === 'string') return tip;
    end = tip.position;
  }
  const deadlineMs = performance.now() + CATCH_UP_MS;
  while (views.position < end) {
    if (performance.now() > deadlineMs)
      return `This node has followed the log to position ${views.position} of ${end}.`;
    await sleep(LOOK_EVERY_MS);
  }
  return undefined;
}
