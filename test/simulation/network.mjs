import { once } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { Router } from '../../dist/api/http/router.js';
import { Unreachable } from '../../dist/services/peers/guarded-http.js';
import { ProcessDied } from './scheduler.mjs';

/** Hands a request to a host's routes with no socket. Undefined if the host is down, or goes down. */
export async function call(host, path, { method, headers, body = '' }) {
  const { node: server, process, world } = host;
  if (!server) return undefined;
  const handle = async () => {
    const raw = Object.assign(Readable.from(body ? [Buffer.from(body)] : []), {
      url: path,
      method,
      headers: { ...headers, 'content-length': String(Buffer.byteLength(body)) },
      headersDistinct: { authorization: [headers.authorization ?? ''] },
      socket: { remoteAddress: '127.0.0.1' },
    });
    const chunks = [];
    const response = new Writable({ write: (chunk, _, done) => done(void chunks.push(chunk)) });
    // The simulation reads no header of an answer.
    const noHeader = () => undefined;
    Object.assign(response, { getHeader: noHeader, hasHeader: noHeader, setHeader: noHeader, removeHeader: noHeader });
    response.getHeaders = () => ({});
    response.writeHead = (statusCode) => Object.assign(response, { statusCode });
    server.service(Router).handle(raw, response);
    await once(response, 'close');
    return { status: response.statusCode, text: Buffer.concat(chunks).toString() };
  };
  try {
    return await world.scheduler.within(process, handle);
  } catch (error) {
    if (error instanceof ProcessDied) return undefined;
    throw error;
  }
}

/** Stands in for `GuardedHttp`. It delays every request, and while the world is faulty it loses and repeats some. */
export class Network {
  /** The hosts that reach no other, and that no other reaches. */
  isolated = new Set();
  /** Requests that are on their way or being handled. */
  inFlight = 0;

  constructor(world) {
    this.world = world;
  }

  serviceFor = (from) => () => ({ exchange: (origin, path, options) => this.#exchange(from, origin, path, options) });

  async #exchange(from, origin, path, options) {
    const { scheduler, hosts, random } = this.world;
    const { old } = this.world;
    const to = [...hosts, ...old.servers].find(({ name }) => origin === `https://${name}`);
    // These are tried for ever, so they leave no trace, or the world would never be quiet.
    if (!to || to.isAlive === false) {
      await old.fail(to ?? {}, options);
      throw new Unreachable(origin);
    }
    const deliver = () => (hosts.includes(to) ? call(to, path, options) : old.answer(to, path, options));
    const send = (delayMs) =>
      scheduler.within(this.world.process, async () => {
        this.inFlight++;
        await scheduler.sleep(delayMs);
        const isSwallowed = this.world.sabotage && path.includes('/send/');
        const answer = isSwallowed ? { status: 200, text: '{}' } : await deliver();
        this.inFlight--;
        this.world.trace(from.name, options.method, to.name, path, answer?.status);
        return answer;
      });
    const isLost = this.isolated.has(from) || this.isolated.has(to) || this.#strikes('request dropped');
    // These arrive after their sender has gone on to later requests.
    if (!isLost && this.#strikes('request duplicated')) void send(random.below(1500));
    const isLate = !isLost && this.#strikes('request reordered');
    if (isLate) void send(200 + random.below(1500));
    const answer = isLost || isLate ? undefined : await send(1 + random.below(random.chance(0.1) ? 300 : 20));
    await scheduler.sleep(1 + random.below(20));
    if (!answer || this.#strikes('answer dropped')) throw new Unreachable(origin);
    const bytes = Buffer.from(answer.text);
    return {
      status: answer.status,
      headers: {},
      bytes: async () => bytes,
      get body() {
        return Readable.from([bytes]);
      },
    };
  }

  #strikes(fault) {
    const strikes = this.world.isFaulty && this.world.random.chance(this.world.lossRate);
    if (strikes) this.world.note(fault);
    return strikes;
  }
}
