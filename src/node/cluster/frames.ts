const LENGTH_BYTES = 4;
export const MAX_FRAME_BYTES = 64 * 1024 * 1024;
/** Until the other side has shown that it has the key, it is not worth a large buffer. */
const MAX_FIRST_FRAME_BYTES = 64;

/** How a link's frames lie on its socket, after their length. */
export interface Framing {
  /** How many bytes a frame has beyond its length. */
  readonly overheadBytes: number;
  seal(plain: Buffer): Buffer[];
  /** Throws for a frame that the other side did not send in this place. */
  open(sealed: Buffer): Buffer;
}

/** For a socket that is private already. */
export const PLAIN: Framing = { overheadBytes: 0, seal: (plain) => [plain], open: (sealed) => sealed };

export function frameOf(plain: Buffer, framing: Framing): Buffer {
  const length = Buffer.allocUnsafe(LENGTH_BYTES);
  length.writeUInt32BE(plain.length);
  return Buffer.concat([length, ...framing.seal(plain)]);
}

export class FrameReader {
  #isFirst = true;
  #chunks: Buffer[] = [];
  #buffered = 0;
  #needed = LENGTH_BYTES;

  constructor(readonly framing: Framing) {}

  /** The frames that this chunk completes. */
  *read(chunk: Buffer): Generator<Buffer, void> {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    if (this.#buffered < this.#needed) return;
    let bytes = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    for (this.#needed = LENGTH_BYTES; bytes.length >= LENGTH_BYTES; this.#needed = LENGTH_BYTES) {
      const length = bytes.readUInt32BE();
      if (length > (this.#isFirst ? MAX_FIRST_FRAME_BYTES : MAX_FRAME_BYTES)) throw new Error('A frame is too long');
      this.#needed = LENGTH_BYTES + length + this.framing.overheadBytes;
      if (bytes.length < this.#needed) break;
      const plain = this.framing.open(bytes.subarray(LENGTH_BYTES, this.#needed));
      this.#isFirst = false;
      bytes = bytes.subarray(this.#needed);
      yield plain;
    }
    this.#chunks = bytes.length > 0 ? [bytes] : [];
    this.#buffered = bytes.length;
  }
}
