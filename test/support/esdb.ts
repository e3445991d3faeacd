import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { atEnd, freePort } from './scratch.js';

const require = createRequire(import.meta.url);
const grpc = require('@grpc/grpc-js');
const { StreamsService } = require('@eventstore/db-client/generated/streams_grpc_pb.js');
const { AppendResp, ReadResp } = require('@eventstore/db-client/generated/streams_pb.js');
const { Empty } = require('@eventstore/db-client/generated/shared_pb.js');

const MAX_APPEND_BYTES = 1024 * 1024;
const BACKWARDS = 1;

const nameOf = (identifier) => Buffer.from(identifier.getStreamName_asU8()).toString();

/** Serves EventStoreDB's Read and Append calls from memory, as its protocol defines them. It is not that server. */
export class EsdbDouble {
  readonly streams = new Map();
  /** How many appends to store and then report as failed. */
  answersToLose = 0;
  /** The values of that header on all calls so far. */
  readonly requiresLeader = new Set();
  readonly #appended = new EventEmitter().setMaxListeners(0);
  #server;

  constructor(readonly port) {}

  static async start() {
    const double = new EsdbDouble(await freePort());
    await double.resume();
    atEnd(() => double.stop());
    return double;
  }

  url(stream = randomUUID()) {
    return `esdb://127.0.0.1:${this.port}/${stream}?tls=false`;
  }

  async resume() {
    this.#server = new grpc.Server();
    this.#server.addService(StreamsService, {
      read: (call) => {
        this.#note(call);
        this.#read(call);
      },
      append: (call, answer) => {
        this.#note(call);
        const requests: unknown[] = [];
        call.on('data', (request) => requests.push(request)).on('end', () => this.#append(requests, answer));
      },
    });
    await promisify(this.#server.bindAsync).call(
      this.#server,
      `127.0.0.1:${this.port}`,
      grpc.ServerCredentials.createInsecure(),
    );
  }

  stop() {
    this.#server.forceShutdown();
  }

  #note({ metadata }) {
    this.requiresLeader.add(metadata.get('requires-leader')[0]);
  }

  #append([header, ...requests], answer) {
    if (requests.length === 0) return answer({ code: grpc.status.CANCELLED });
    const options = header.getOptions();
    const name = nameOf(options.getStreamIdentifier());
    const events = this.streams.get(name) ?? [];
    const proposed = requests.map((request) => request.getProposedMessage());
    if (proposed.reduce((size, event) => size + event.getData_asU8().length, 0) > MAX_APPEND_BYTES) {
      return answer({ code: grpc.status.INVALID_ARGUMENT, details: 'Maximum append size exceeded' });
    }
    const expectedLength = options.hasAny()
      ? events.length
      : options.hasNoStream()
        ? 0
        : Number(options.getRevision()) + 1;
    if (expectedLength !== events.length) {
      const wrong = new AppendResp.WrongExpectedVersion();
      if (events.length > 0) wrong.setCurrentRevision(String(events.length - 1));
      else wrong.setCurrentNoStream(new Empty());
      return answer(null, new AppendResp().setWrongExpectedVersion(wrong));
    }
    for (const event of proposed) {
      const recorded = new ReadResp.ReadEvent.RecordedEvent()
        .setId(event.getId())
        .setStreamIdentifier(options.getStreamIdentifier())
        .setStreamRevision(String(events.length))
        .setData(event.getData_asU8());
      event.getMetadataMap().forEach((value, key) => void recorded.getMetadataMap().set(key, value));
      recorded.getMetadataMap().set('created', String(BigInt(Date.now()) * 10_000n));
      events.push(new ReadResp().setEvent(new ReadResp.ReadEvent().setEvent(recorded)));
    }
    this.streams.set(name, events);
    this.#appended.emit(name);
    if (!options.hasAny() && this.answersToLose > 0) {
      this.answersToLose--;
      return answer({ code: grpc.status.DEADLINE_EXCEEDED });
    }
    answer(null, new AppendResp().setSuccess(new AppendResp.Success().setCurrentRevision(String(events.length - 1))));
  }

  #read(call) {
    const options = call.request.getOptions();
    const from = options.getStream();
    const name = nameOf(from.getStreamIdentifier());
    const events = this.streams.get(name);
    if (options.hasSubscription())
      return this.#subscribe(call, name, from.hasStart() ? 0 : Number(from.getRevision()) + 1);
    if (!events) {
      const missing = new ReadResp.StreamNotFound().setStreamIdentifier(from.getStreamIdentifier());
      call.write(new ReadResp().setStreamNotFound(missing));
      return call.end();
    }
    const first = from.hasStart() ? 0 : from.hasEnd() ? events.length : Number(from.getRevision());
    const run = options.getReadDirection() === BACKWARDS ? events.slice(0, first + 1).reverse() : events.slice(first);
    for (const event of run.slice(0, Number(options.getCount()))) call.write(event);
    call.end();
  }

  #subscribe(call, name, first) {
    let next = first;
    const send = () => {
      for (const events = this.streams.get(name) ?? []; next < events.length; next++) call.write(events[next]);
    };
    call.write(new ReadResp().setConfirmation(new ReadResp.SubscriptionConfirmation().setSubscriptionId(randomUUID())));
    send();
    this.#appended.on(name, send);
    call.on('cancelled', () => this.#appended.off(name, send));
  }
}
