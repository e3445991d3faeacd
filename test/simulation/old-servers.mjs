import { canonicalJson } from '../../dist/matrix/canonical-json.js';
import { parseJson } from '../../dist/matrix/parse-json.js';
import { memberSlot } from '../../dist/matrix/state-slot.js';
import { xMatrixHeader } from '../../dist/matrix/x-matrix.js';
import { pause } from '../../dist/support/waiting.js';
import { answerOf, SLOW_MS } from '../support/old-rooms/answers.mjs';
import { OldRoom } from '../support/old-rooms/room.mjs';
import { KINDS, OldServer } from '../support/old-rooms/servers.mjs';
import { call } from './network.mjs';

const HANG_MS = 10_000;

/** The scripted servers of an old room, and their notary, which has no key of the simulated servers. */
export class OldServers {
  servers = KINDS.map((kind, index) => new OldServer(`${kind}${index}.test:8448`, kind));
  rooms = [];
  #transactions = 0;

  constructor(world) {
    this.world = world;
  }

  get notary() {
    return this.servers[1];
  }

  async createRoom() {
    const room = await OldRoom.generate(this.world.random, this.servers, { steps: 10 });
    this.rooms.push(room);
    this.world.note('old room');
    return { id: room.roomId, version: room.version.id, via: this.servers[0].name, isOld: true };
  }

  /** Waits as long as a request to one that is not alive takes to fail. */
  fail({ kind }, { timeoutMs = HANG_MS, signal }) {
    return pause(kind === 'hanging' ? timeoutMs : 1, signal);
  }

  async answer(server, path, { body }) {
    if (server.kind === 'slow') await this.world.scheduler.sleep(SLOW_MS);
    const answer = await answerOf(server, this, path, body && parseJson(body));
    return { status: answer.status, text: canonicalJson(answer.body) };
  }

  /** The rooms go on, and the resident tells the servers in them of the last event, once. They fetch the rest. */
  async live(steps) {
    const [{ key }] = this.servers;
    for (const room of this.rooms) {
      const { pdu, after } = (await room.live(steps)).at(-1);
      for (const { host } of this.world.owners.filter(({ id }) => after.has(memberSlot(id)))) {
        const [method, uri] = ['PUT', `/_matrix/federation/v1/send/${this.#transactions++}`];
        const body = canonicalJson({ pdus: [pdu] });
        const authorization = xMatrixHeader(key, { method, uri, destination: host.name, contentJson: body });
        const answer = await call(host, uri, { method, headers: { authorization }, body });
        this.world.trace(key.serverName, method, host.name, uri, answer?.status);
      }
    }
  }
}
