import type { Duplex } from 'node:stream';
import { stringifyJson } from '../../matrix/canonical-json.js';
import { MatrixError, tooLarge, unavailable } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { FrameReader, type Framing, frameOf, MAX_FRAME_BYTES } from './frames.js';

const BEAT_MS = 500;
// Counted in beats and not by the clock, so that a pause of this process is not held against the other.
const QUIET_BEATS = 3;
const DEAD_BEATS = 20;
const MAX_QUESTIONS = 20_000;
const MAX_UNSENT_BYTES = 2 * MAX_FRAME_BYTES;
const MAX_UNSENT_BYTES_FOR_NOTICES = 4 * 1024 * 1024;
/** The kind, then a question's number. */
const HEADER_BYTES = 7;

const KIND = { beat: 0, notice: 1, question: 2, answer: 3, failure: 4, retire: 5 } as const;

/** A private connection to a node that has the signing key. */
export interface Tunnel {
  readonly socket: Duplex;
  readonly framing: Framing;
}

export interface LinkHandlers {
  notice(notice: unknown): void;
  /** A MatrixError that it throws is thrown again on the other side. */
  answer?(question: unknown): unknown;
  onError(error: unknown): void;
}

/** The question was sent and no answer came, so what it asked for may or may not have been done. */
export class LinkLostError extends Error {}

export const errorToJson = (error: unknown): JsonObject =>
  error instanceof MatrixError
    ? { status: error.status, errcode: error.errcode, message: error.message, extra: error.extra }
    : { status: 500, errcode: 'M_UNKNOWN', message: 'Internal server error', extra: {} };

export function errorFromJson(json: unknown): MatrixError {
  const { status, errcode, message, extra } = json as MatrixError;
  return new MatrixError(status, errcode, message, extra);
}

/** An encrypted connection between two nodes, which carries JSON: questions with their answers, and notices. */
export class NodeLink {
  readonly closed: Promise<void>;
  /** Whether the other side has shown that it has the key. Settles at its first frame, or at the close. */
  readonly proven: Promise<boolean>;
  readonly socket: Duplex;
  readonly #framing: Framing;
  readonly #questions = new Map<number, { resolve(answer: unknown): void; reject(error: unknown): void }>();
  #lastQuestion = 0;
  #silentBeats = 0;
  #retired = false;

  constructor(
    { socket, framing }: Tunnel,
    readonly handlers: LinkHandlers,
  ) {
    this.socket = socket;
    this.#framing = framing;
    const reader = new FrameReader(framing);
    const beating = setInterval(() => {
      if (++this.#silentBeats > DEAD_BEATS) this.close();
      else this.#send(KIND.beat, 0);
    }, BEAT_MS);
    this.closed = new Promise((resolve) => {
      socket.once('close', () => {
        clearInterval(beating);
        for (const { reject } of this.#questions.values()) reject(new LinkLostError());
        this.#questions.clear();
        resolve();
      });
    });
    this.proven = new Promise((resolve) => {
      socket.once('close', () => resolve(false));
      socket.on('data', (chunk: Buffer) => {
        try {
          for (const frame of reader.read(chunk)) {
            this.#silentBeats = 0;
            this.#receive(frame, resolve);
          }
        } catch {
          this.close();
        }
      });
    });
    socket.on('error', () => this.close()).on('end', () => this.close());
    this.#send(KIND.beat, 0);
  }

  /** Whether a question asked now can expect an answer. */
  get isResponsive(): boolean {
    return this.#silentBeats < QUIET_BEATS && !this.#retired && !this.socket.destroyed;
  }

  /** Whether the other side said that it was going. */
  get isRetired(): boolean {
    return this.#retired;
  }

  /** Whether it was closed because nothing more came. */
  get fellSilent(): boolean {
    return this.#silentBeats > DEAD_BEATS;
  }

  ask(question: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.socket.destroyed) throw new LinkLostError();
      if (this.#questions.size >= MAX_QUESTIONS || this.socket.writableLength > MAX_FRAME_BYTES) {
        throw unavailable('The server is too busy');
      }
      this.#send(KIND.question, ++this.#lastQuestion, question);
      this.#questions.set(this.#lastQuestion, { resolve, reject });
    });
  }

  /** Dropped if the other side is not keeping up. */
  notify(notice: unknown): void {
    if (this.socket.writableLength < MAX_UNSENT_BYTES_FOR_NOTICES) this.#send(KIND.notice, 0, notice);
  }

  /** Has the other side ask nothing more, and close the link once it has its answers. */
  retire(): void {
    this.#send(KIND.retire, 0);
  }

  close(): void {
    this.socket.destroy();
  }

  #send(kind: number, number: number, body?: unknown): void {
    if (this.socket.destroyed) return;
    const text = body === undefined ? '' : stringifyJson(body);
    const frame = Buffer.allocUnsafe(HEADER_BYTES + Buffer.byteLength(text));
    if (frame.length > MAX_FRAME_BYTES) throw tooLarge(`Nodes pass each other ${MAX_FRAME_BYTES} bytes at most`);
    frame.writeUInt8(kind);
    frame.writeUIntBE(number, 1, 6);
    frame.write(text, HEADER_BYTES);
    // What one turn of the event loop sends goes out in one write.
    if (this.socket.writableCorked === 0) {
      this.socket.cork();
      process.nextTick(() => this.socket.uncork());
    }
    this.socket.write(frameOf(frame, this.#framing));
    if (this.socket.writableLength > MAX_UNSENT_BYTES) this.close();
  }

  #receive(frame: Buffer, onBeat: (proven: true) => void): void {
    const [kind, number] = [frame.readUInt8(), frame.readUIntBE(1, 6)];
    const body = (): unknown => (frame.length > HEADER_BYTES ? parseJson(frame.subarray(HEADER_BYTES)) : undefined);
    const asked = kind === KIND.answer || kind === KIND.failure ? this.#questions.get(number) : undefined;
    if (asked) this.#questions.delete(number);
    try {
      if (kind === KIND.beat) onBeat(true);
      else if (kind === KIND.question) void this.#answer(number, body);
      else if (kind === KIND.notice) this.handlers.notice(body());
      else if (kind === KIND.answer) asked?.resolve(body());
      else if (kind === KIND.failure) asked?.reject(errorFromJson(body()));
      else if (kind === KIND.retire) this.#retired = true;
    } catch (error) {
      if (asked) asked.reject(error);
      else this.handlers.onError(error);
    }
    if (this.#retired && this.#questions.size === 0) this.close();
  }

  async #answer(number: number, question: () => unknown): Promise<void> {
    try {
      this.#send(KIND.answer, number, await this.handlers.answer?.(question()));
    } catch (error) {
      if (!(error instanceof MatrixError)) this.handlers.onError(error);
      this.#send(KIND.failure, number, errorToJson(error));
    }
  }
}
