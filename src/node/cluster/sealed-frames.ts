import { createCipheriv, createDecipheriv } from 'node:crypto';

const LENGTH_BYTES = 4;
const TAG_BYTES = 16;
export const MAX_FRAME_BYTES = 64 * 1024 * 1024;
/** Until the other side has shown that it has the key, it is not worth a large buffer. */
const MAX_FIRST_FRAME_BYTES = 64;

/** Frames are numbered and the number is the nonce, so one that is repeated, dropped or moved does not open. */
function nonceOf(count: number): Buffer {
  const nonce = Buffer.alloc(12);
  nonce.writeUIntBE(count, 6, 6);
  return nonce;
}

/** One direction of a connection: a length, then AES-256-GCM under a key that no other connection has. */
export class FrameSealer {
  #count = 0;

  constructor(readonly key: Buffer) {}

  seal(plain: Buffer): Buffer {
    const cipher = createCipheriv('aes-256-gcm', this.key, nonceOf(this.#count++));
    const length = Buffer.allocUnsafe(LENGTH_BYTES);
    length.writeUInt32BE(plain.length);
    return Buffer.concat([length, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  }
}

export class FrameOpener {
  #count = 0;
  #chunks: Buffer[] = [];
  #buffered = 0;
  #needed = LENGTH_BYTES;

  constructor(readonly key: Buffer) {}

  /** The frames that this chunk completes. Throws at the first that the key's holder did not seal in this place. */
  *open(chunk: Buffer): Generator<Buffer, void> {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    if (this.#buffered < this.#needed) return;
    let bytes = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    for (this.#needed = LENGTH_BYTES; bytes.length >= LENGTH_BYTES; this.#needed = LENGTH_BYTES) {
      const length = bytes.readUInt32BE();
      if (length > (this.#count === 0 ? MAX_FIRST_FRAME_BYTES : MAX_FRAME_BYTES))
        throw new Error('A frame is too long');
      const end = LENGTH_BYTES + length;
      this.#needed = end + TAG_BYTES;
      if (bytes.length < this.#needed) break;
      const decipher = createDecipheriv('aes-256-gcm', this.key, nonceOf(this.#count++));
      decipher.setAuthTag(bytes.subarray(end, this.#needed));
      const plain = decipher.update(bytes.subarray(LENGTH_BYTES, end));
      decipher.final();
      bytes = bytes.subarray(this.#needed);
      yield plain;
    }
    this.#chunks = bytes.length > 0 ? [bytes] : [];
    this.#buffered = bytes.length;
  }
}
