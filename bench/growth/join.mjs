// Joins of large rooms on a scripted peer, while a local user sends in another room.
import { referenceText } from '../../src/matrix/event-signing.js';
import { verifySignature } from '../../src/matrix/signing.js';
import { reply, ScriptedPeer } from '../../test/support/scripted-peer.js';
import { ScriptedRoom, V2 } from '../../test/support/scripted-room.js';
import { latency, repeat, timeMs } from '../support/measure.mjs';
import { sendTimesFor, startBystander } from './support/bystander.mjs';
import { expectMembers, joinVia, startFederatingEngram } from './support/federating.mjs';
import { newUser } from './support/population.mjs';
import { count, shown, table, target } from './support/report.mjs';

const ROUNDS = 3;
const MAX_TIMES_SIGNATURES = 3;
const MAX_SEND_P99_MS = 50;

/** Its answer to the join is ready beforehand, so that the peer's own work is not in the figure. */
function largeRoom(peer, size) {
  const room = new ScriptedRoom(peer);
  for (let index = 1; index < size; index++) {
    const content = { membership: 'join', displayname: `Member ${index}` };
    room.member(peer.userId(`member${index}`), 'join', { content });
  }
  const state = [...room.events.values()];
  const [pdus, chain] = [state, room.authChain(state)].map((events) => events.map(({ pdu }) => pdu));
  const answer = Buffer.from(JSON.stringify({ state: pdus, auth_chain: chain }));
  peer.route('PUT', `${V2}/send_join/:roomId/:eventId`, () => reply(200, answer));
  return room;
}

/** Ed25519 alone: the signed texts are made before the clock starts. */
function signaturesMs({ events, version, peer: { name, key } }) {
  const checks = Array.from(events.values(), ({ pdu }) => [
    referenceText(pdu, version),
    pdu.signatures[name][key.keyId],
    key.publicKey,
  ]);
  return timeMs(() => {
    if (!checks.every((check) => verifySignature(...check))) throw new Error('a signature was wrong');
  });
}

export async function join(scaled) {
  const size = scaled(10_000);
  const server = await startFederatingEngram();
  const [joiner, speaker] = await repeat(2, () => newUser(server.port));
  const local = await speaker.createRoom();
  await sendTimesFor(1000, server.port, speaker, local, 0);
  const rounds = await repeat(ROUNDS, async () => {
    const room = largeRoom(await ScriptedPeer.start(), size);
    const checkMs = await signaturesMs(room);
    const stop = await startBystander(server.port, speaker, local, 10);
    const joinMs = await timeMs(() => joinVia(joiner, room).then(server.levelMs));
    const sendsMs = await stop();
    await expectMembers(joiner, room, size + 1);
    return { checkMs, joinMs, sendsMs };
  });

  const [checks, joins, sends] = ['checkMs', 'joinMs', 'sendsMs'].map((name) =>
    latency(rounds.flatMap((round) => round[name])),
  );
  const times = joins.value / checks.value;
  table(
    [`joining a room of ${count(size)} members`, 'result', 'target'],
    [
      ['the join, until every view has it, ms', shown(joins), ''],
      ['checking its signatures on one core, ms', shown(checks), ''],
      ['ratio', shown(times), target(`at most ${MAX_TIMES_SIGNATURES}`, times <= MAX_TIMES_SIGNATURES)],
      [
        'local sends meanwhile, ms',
        shown(sends),
        target(`99th percentile under ${MAX_SEND_P99_MS}`, sends.p99Ms < MAX_SEND_P99_MS),
      ],
      ['the slowest of them, ms', shown(Math.max(...rounds.flatMap(({ sendsMs }) => sendsMs))), ''],
      ['resident memory at its peak, MB', shown(server.memory().peakMb), ''],
    ],
  );
}
