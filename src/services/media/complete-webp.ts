const FILE_HEADER_BYTES = 12;
const CHUNK_HEADER_BYTES = 8;
const MAX_CHUNKS = 16;
const MAX_BYTES = 50 * 1024 * 1024;
/** Zeros may describe the missing pixels at greater length than the lost bytes did. */
const SPARE_BYTES = 64 * 1024;

/** The decoder refuses a WebP that is cut short, so zeros stand in for the rest of the chunk in which it ends. */
export function completeWebp(file: Buffer): Buffer {
  for (let at = FILE_HEADER_BYTES, n = 0; at + CHUNK_HEADER_BYTES <= file.length && n < MAX_CHUNKS; n++) {
    const size = file.readUInt32LE(at + 4);
    const end = at + CHUNK_HEADER_BYTES + size + (size % 2);
    if (end > MAX_BYTES || at >= CHUNK_HEADER_BYTES + file.readUInt32LE(4)) break;
    if (end > file.length) {
      const whole = Buffer.concat([file], end + SPARE_BYTES);
      whole.writeUInt32LE(whole.length - CHUNK_HEADER_BYTES, 4);
      whole.writeUInt32LE(size + SPARE_BYTES, at + 4);
      return whole;
    }
    at = end;
  }
  return file;
}
