// Scripted peers push full transactions of messages, each to a room of its own and one transaction at a time.
import { once } from 'node:events';
import { Agent, request } from 'node:https';
import { authority } from '../../test/support/certificates.js';
import { ScriptedPeer } from '../../test/support/scripted-peer.js';
import { ScriptedRoom, V1 } from '../../test/support/scripted-room.js';
import { latency, repeat, timeMs } from '../support/measure.mjs';
import { TEXT } from '../support/user.mjs';
import { joinVia, startFederatingEngram } from './support/federating.mjs';
import { newUser, roomPath } from './support/population.mjs';
import { shown, table } from './support/report.mjs';

const PDUS_PER_TRANSACTION = 50;

/** Signs a transaction now, and returns a function that sends it. */
function prepare(server, room, agent) {
  const { peer } = room;
  const pdus = Array.from({ length: PDUS_PER_TRANSACTION }, () => room.say(TEXT).pdu);
  const content = { origin: peer.name, origin_server_ts: Date.now(), pdus };
  const path = `${V1}/send/${room.events.size}`;
  const signature = peer.signature(server.name, 'PUT', path, content);
  const authorization = `X-Matrix origin="${peer.name}",destination="${server.name}",key="${peer.key.keyId}",sig="${signature}"`;
  const body = JSON.stringify(content);
  return async () => {
    const sent = request(`https://${server.name}${path}`, { method: 'PUT', agent, headers: { authorization } });
    const [response] = await once(sent.end(body), 'response');
    const answer = Buffer.concat(await response.toArray());
    if (response.statusCode !== 200 || answer.includes('"error"')) throw new Error(`a transaction got ${answer}`);
  };
}

async function pdusPerSecond(server, user, peers, transactionsEach) {
  const agent = new Agent({ keepAlive: true, ca: authority.cert });
  const rooms = await repeat(peers, async () => new ScriptedRoom(await ScriptedPeer.start()));
  for (const room of rooms) await joinVia(user, room);
  const queues = rooms.map((room) => Array.from({ length: transactionsEach }, () => prepare(server, room, agent)));
  let timesMs;
  const totalMs = await timeMs(async () => {
    timesMs = (await Promise.all(queues.map((queue) => repeat(queue.length, (at) => timeMs(queue[at]))))).flat();
    await server.levelMs();
  });
  for (const { roomId, tip } of rooms) {
    const { chunk } = await user.json('GET', `${roomPath(roomId)}/messages?dir=b&limit=1`);
    if (chunk[0].event_id !== tip.eventId) throw new Error('the last PDU is not in the timeline');
  }
  return { value: (timesMs.length * PDUS_PER_TRANSACTION * 1000) / totalMs, p99Ms: latency(timesMs).p99Ms };
}

export async function inbound(scaled) {
  const server = await startFederatingEngram();
  const user = await newUser(server.port);
  await pdusPerSecond(server, user, 1, scaled(40));
  table(
    [`inbound PDUs, ${PDUS_PER_TRANSACTION} to a transaction`, 'a second'],
    [
      ['1 peer, 1 room', shown(await pdusPerSecond(server, user, 1, scaled(160)))],
      ['8 peers, 8 rooms', shown(await pdusPerSecond(server, user, 8, scaled(20)))],
    ],
  );
}
