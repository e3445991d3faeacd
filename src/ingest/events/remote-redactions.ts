import { Verdict } from '../../log/generated/types.js';
import { reject } from '../../matrix/auth/ruling.js';
import { isEventId, serverOf } from '../../matrix/identifiers.js';
import { type RoomEvent, redactionTarget } from '../../matrix/pdu.js';
import { awaitedRedactions, roomsAwaiting } from '../../projections/views/awaited-redactions.js';
import type { Root } from '../../statetree/node.js';
import type { Reader } from '../../store/reader.js';
import { resolveRoots } from './resolve.js';
import type { Placement, RoomDraft } from './room-draft.js';

/** The redactions that wait for the events of one decision. */
export class EarlyRedactions {
  readonly #byTarget = new Map<string, string>();

  static async load(views: Reader, roomId: string, events: readonly RoomEvent[]): Promise<EarlyRedactions> {
    const early = new EarlyRedactions();
    if (!(await views.get(roomsAwaiting, [roomId]))) return early;
    const keys = events.flatMap(({ eventId, pdu }) =>
      ['', serverOf(pdu.sender)].map((server) => [roomId, eventId, server] as const),
    );
    const found = await views.getMany(awaitedRedactions, keys);
    for (const [index, [, targetId, server]] of keys.entries()) {
      if (found[index]) early.add(targetId, server, found[index]);
    }
    return early;
  }

  add(targetId: string, server: string, redactionId: string): void {
    this.#byTarget.set(`${server} ${targetId}`, redactionId);
  }

  /** The redaction that applies to an event. */
  of({ eventId, pdu }: RoomEvent): string | undefined {
    if (pdu.type === 'm.room.create') return undefined;
    return this.#byTarget.get(` ${eventId}`) ?? this.#byTarget.get(`${serverOf(pdu.sender)} ${eventId}`);
  }
}

const withheld = (reason: string): Partial<Placement> => ({
  verdict: Verdict.SOFT_FAILED,
  ruling: reject('redaction.withheld', reason),
});

/** What an authorised redaction does. Clients obey every one that they see, so one with no effect is kept from them. */
export async function redactionOutcome(
  room: RoomDraft,
  { eventId, pdu }: RoomEvent,
  stateBefore: Root,
  early: EarlyRedactions,
  /** A later state, in which the sender must not have lost the power to redact. */
  since: Root = stateBefore,
): Promise<Partial<Placement>> {
  const targetId = redactionTarget(pdu, room.version);
  if (!isEventId(targetId)) return withheld('It names no event');
  const hasPowerAt = async (root: Root): Promise<boolean> => {
    const levels = await room.present.at(root).powerLevels();
    return levels.ofUser(pdu.sender) >= levels.named('redact');
  };
  const hasPower =
    (await hasPowerAt(stateBefore)) &&
    ((await hasPowerAt(since)) || (await hasPowerAt(await resolveRoots(room, [since, stateBefore]))));
  const server = hasPower ? '' : serverOf(pdu.sender);
  const target = await room.rooms.event(targetId);
  if (!target) {
    early.add(targetId, server, eventId);
    return { ...withheld('Its target has not arrived'), awaits: { eventId: targetId, server } };
  }
  if (target.roomId !== room.roomId) return withheld('Its target is in another room');
  if (target.pdu.type === 'm.room.create') return withheld('The create event cannot be redacted');
  if (server !== '' && server !== serverOf(target.pdu.sender)) return withheld('Its sender may not redact that event');
  return { redacts: target };
}
