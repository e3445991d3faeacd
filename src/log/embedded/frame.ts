import { crc32 } from 'node:zlib';
import type { Commit } from '../commit.js';

/** Big-endian: payload length (4), first position (8), CRC-32 of the payload (4), CRC-32 of those 16 bytes (4). */
export const HEADER_BYTES = 20;

export function encodeFrames(commits: readonly Commit[]): Buffer {
  const frames = Buffer.allocUnsafe(commits.reduce((size, { bytes }) => size + HEADER_BYTES + bytes.length, 0));
  let at = 0;
  for (const { bytes, firstPosition } of commits) {
    frames.writeUInt32BE(bytes.length, at);
    frames.writeUInt16BE(0, at + 4);
    frames.writeUIntBE(firstPosition, at + 6, 6);
    frames.writeUInt32BE(crc32(bytes), at + 12);
    frames.writeUInt32BE(crc32(frames.subarray(at, at + 16)), at + 16);
    frames.set(bytes, at + HEADER_BYTES);
    at += HEADER_BYTES + bytes.length;
  }
  return frames;
}

export type Frame =
  | { readonly is: 'whole'; readonly firstPosition: number; readonly payload: Buffer; readonly end: number }
  /** The bytes stop before `end`. */
  | { readonly is: 'short'; readonly end: number }
  | { readonly is: 'damaged'; readonly end: number };

export function parseFrame(bytes: Buffer, at: number): Frame {
  const start = at + HEADER_BYTES;
  if (start > bytes.length) return { is: 'short', end: start };
  if (crc32(bytes.subarray(at, at + 16)) !== bytes.readUInt32BE(at + 16)) return { is: 'damaged', end: start };
  const end = start + bytes.readUInt32BE(at);
  if (end > bytes.length) return { is: 'short', end };
  const payload = bytes.subarray(start, end);
  if (crc32(payload) !== bytes.readUInt32BE(at + 12)) return { is: 'damaged', end };
  return { is: 'whole', firstPosition: bytes.readUIntBE(at + 6, 6), payload, end };
}
