import { createCipheriv, createDecipheriv } from 'node:crypto';
import type { Framing } from './frames.js';

const TAG_BYTES = 16;

/** Frames are numbered and the number is the nonce, so one that is repeated, dropped or moved does not open. */
function nonceOf(count: number): Buffer {
  const nonce = Buffer.alloc(12);
  nonce.writeUIntBE(count, 6, 6);
  return nonce;
}

/** Only for nodes of the first release, which have no TLS on their links: AES-256-GCM, with a key each way. */
export class SealedFrames implements Framing {
  readonly overheadBytes = TAG_BYTES;
  #sent = 0;
  #received = 0;

  constructor(
    readonly sendingKey: Buffer,
    readonly receivingKey: Buffer,
  ) {}

  seal(plain: Buffer): Buffer[] {
    const cipher = createCipheriv('aes-256-gcm', this.sendingKey, nonceOf(this.#sent++));
    return [cipher.update(plain), cipher.final(), cipher.getAuthTag()];
  }

  open(sealed: Buffer): Buffer {
    const decipher = createDecipheriv('aes-256-gcm', this.receivingKey, nonceOf(this.#received++));
    decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
    const plain = decipher.update(sealed.subarray(0, -TAG_BYTES));
    decipher.final();
    return plain;
  }
}
