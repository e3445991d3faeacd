import { roomAt } from '../../audit/room-history.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { isServerName } from '../../matrix/identifiers.js';
import type { JsonObject } from '../../matrix/json.js';
import { isPartial } from '../../projections/read/partial-state.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { isInRoom } from '../../services/federation/access.js';
import { type Comparison, compareState, type Difference } from '../../services/federation/mend/compare.js';
import { repairRoom } from '../../services/federation/mend/repair.js';
import { witnessesOf } from '../../services/federation/mend/state-lists.js';
import { OperatorError } from '../../support/operator-error.js';

const SERVERS_ASKED = 5;
const MAX_SERVERS_NAMED = 20;
const MAX_SHOWN = 200;

export interface RoomCheck {
  readonly roomId: string;
  readonly servers: readonly string[];
  readonly repair?: boolean | undefined;
  readonly json?: boolean | undefined;
}

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

function differenceLines({ eventId, event, isOurs, servers, explanation }: Difference): string[] {
  const what = event ? `${event.pdu.type} ${JSON.stringify(event.pdu.state_key ?? '')} ${eventId}` : eventId;
  return [
    `${isOurs ? '-' : '+'} ${what}`,
    `    ${isOurs ? 'Here, and not on' : 'Not here, but on'} ${servers.join(', ')}.`,
    `    ${explanation.replace(/\.?$/, '.')}`,
  ];
}

function comparisonLines({ at, entries, lists, failures, differences }: Comparison): string[] {
  const standing = (name: string): string => {
    const count = differences.filter(({ servers }) => servers.includes(name)).length;
    return `${name}: ${count === 0 ? 'agrees' : counted(count, 'difference')}`;
  };
  return [
    `Compared the state before ${at.eventId}, which has ${counted(entries, 'event')} here.`,
    ...lists.map(({ server }) => standing(server)),
    ...failures.map(({ server, error }) => `${server}: gave no state (${error})`),
    ...differences.slice(0, MAX_SHOWN).flatMap(differenceLines),
    ...(differences.length > MAX_SHOWN
      ? [`${differences.length - MAX_SHOWN} more are not shown. --json lists them all.`]
      : []),
  ];
}

const comparisonJson = ({ at, entries, lists, failures, differences }: Comparison): JsonObject => ({
  event_id: at.eventId,
  state_events: entries,
  servers: lists.map(({ server }) => server),
  failures: failures.map((failure) => ({ ...failure })),
  differences: differences.map(({ eventId, event, isOurs, servers, cause, explanation }) => ({
    event_id: eventId,
    type: event?.pdu.type,
    state_key: event?.pdu.state_key,
    ours: isOurs,
    servers: [...servers],
    cause,
    explanation,
  })),
});

function conclusion({ lists, differences }: Comparison, isRepaired: boolean): string {
  if (lists.length === 0) return 'No server gave its state. Try again later, or name others with --server.';
  if (differences.length === 0) return 'The states agree.';
  const mayHelp = !isRepaired && differences.some(({ isOurs }) => !isOurs);
  return `${counted(differences.length, 'difference')}.${mayHelp ? ' --repair fetches what this server lacks.' : ''}`;
}

/** What `engram room check` prints, and whether the states agree in the end. */
export async function checkRoom(
  server: Homeserver,
  { roomId, servers, repair, json }: RoomCheck,
): Promise<{ lines: string[]; agrees: boolean }> {
  const room = await roomAt(server, roomId);
  const wrong = servers.find((name) => !isServerName(name) || name === server.serverName);
  if (wrong !== undefined) throw new OperatorError(`${JSON.stringify(wrong)} is not the name of another server.`);
  if (servers.length > MAX_SERVERS_NAMED) throw new OperatorError(`Name ${MAX_SERVERS_NAMED} servers at most.`);
  if (!(await isInRoom(server, roomId, server.serverName))) {
    throw new OperatorError(
      'No user of this server is in the room, so others would not give its state. Join it first.',
    );
  }
  if (await isPartial(server.views, roomId)) {
    throw new OperatorError(
      "The room's members are still being fetched. If that fails, the node's log says why. Try again later.",
    );
  }
  const names = servers.length > 0 ? [...new Set(servers)] : await witnessesOf(server, room, SERVERS_ASKED);
  if (names.length === 0 && !json)
    return { lines: ['No other server is in the room, so there is nothing to compare.'], agrees: true };

  const compare = (): Promise<Comparison> => compareState(server, room, names);
  const { before, after } = repair
    ? await repairRoom(server, room, compare)
    : { before: undefined, after: await compare() };
  const agrees = after.differences.length === 0 && (after.lists.length > 0 || names.length === 0);
  const remaining = new Set(after.differences.map(({ eventId }) => eventId));
  const repaired = before?.differences.map(({ eventId }) => eventId).filter((eventId) => !remaining.has(eventId));
  if (json) return { lines: [canonicalJson({ room_id: roomId, agrees, repaired, ...comparisonJson(after) })], agrees };
  const summary = repaired && after.lists.length > 0 ? [`Repaired ${counted(repaired.length, 'difference')}.`] : [];
  return { lines: [...summary, ...comparisonLines(after), conclusion(after, repair === true)], agrees };
}
