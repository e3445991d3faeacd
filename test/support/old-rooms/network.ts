import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../random.js';
import { reply, ScriptedPeer } from '../scripted-peer.js';
import { answerOf, SLOW_MS } from './answers.mjs';
import { OldRoom } from './room.mjs';
import { KINDS, OldServer } from './servers.mjs';

/** The servers of old rooms on loopback, each a scripted peer. */
export class OldNetwork {
  readonly rooms = [];
  readonly servers;

  constructor(
    readonly peers: ScriptedPeer[],
    kinds,
  ) {
    this.servers = peers.map((peer, index) => new OldServer(peer.name, kinds[index]));
  }

  static async start(kinds = KINDS) {
    const peers = [];
    for (const _ of kinds) peers.push(await ScriptedPeer.start());
    const network = new OldNetwork(peers, kinds);
    await Promise.all(peers.map((peer, index) => network.#play(peer, network.servers[index])));
    return network;
  }

  get resident() {
    return this.peers[0];
  }

  get notary() {
    return this.peers[1];
  }

  /** `options` are a `version` and the number of `steps` in its past. */
  async room(seed, options = {}) {
    const room = await OldRoom.generate(seededRandom(seed), this.servers, {
      ...options,
      name: `old${this.rooms.length}`,
    });
    this.rooms.push(room);
    return room;
  }

  /** Lets the room go on, and sends the targets its events but for some. With `isOutage` they get only the last. */
  async live(room, targets, steps, { isOutage = false } = {}) {
    const events = await room.live(steps);
    const sent = events.filter((event) => event === events.at(-1) || (!isOutage && room.random.below(4) > 0));
    for (const { pdu } of sent) {
      const peer = this.peers.find(({ name }) => pdu.sender.endsWith(`:${name}`));
      // The resident relays for those that would be slow to fill a gap, or would lie.
      const from = this.servers[this.peers.indexOf(peer)].kind === 'live' ? peer : this.resident;
      await Promise.all(targets.map((target) => from.sendTransaction(target, { pdus: [pdu] })));
    }
    return events;
  }

  async #play(peer, server) {
    peer.key = server.key;
    if (server.kind === 'dead' || server.kind === 'lost') return peer.stop();
    const answer = async ({ url, body }) => {
      if (server.kind === 'hanging') await new Promise(() => {});
      if (server.kind === 'slow') await sleep(SLOW_MS);
      const { status, body: given } = await answerOf(server, this, url, body);
      return reply(status, given);
    };
    for (const method of ['GET', 'PUT', 'POST']) peer.route(method, '/_matrix/*', answer);
    peer.route('GET', '/_matrix/key/v2/server', answer);
    peer.route('PUT', '/_matrix/federation/v1/send/:txnId', answer);
  }
}
