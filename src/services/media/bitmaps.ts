// Windows bitmaps and icons, which browsers show and sharp does not read.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { tooLarge } from '../../matrix/errors.js';
import { completeWebp } from './complete-webp.js';

/** They are unpacked whole, at four bytes a pixel. */
const MAX_PIXELS = 16_000_000;
const PIXELS_PER_TURN = 100_000;
const FILE_HEADER_BYTES = 14;
const INFO_BYTES = 40;
const ICON_ENTRY_BYTES = 16;
const [PLAIN, MASKED] = [0, 3];
const PLAIN_MASKS: Readonly<Record<number, number[]>> = {
  16: [0x7c00, 0x3e0, 0x1f, 0],
  24: [0xff0000, 0xff00, 0xff, 0],
  32: [0xff0000, 0xff00, 0xff, 0xff000000],
};

/** What sharp takes: a file that it reads itself, or pixels with their size. */
export interface ImageSource {
  readonly bytes: Buffer;
  readonly raw?: { readonly width: number; readonly height: number; readonly channels: 4 };
}

const strideOf = (width: number, bits: number): number => Math.ceil((width * bits) / 32) * 4;

/** `info` starts with the bitmap's header. An icon does not say where its pixels start, and has a mask after them. */
async function unpack(info: Buffer, pixelsAt: number | undefined, maxPixels: number): Promise<ImageSource> {
  const [headerBytes, width, rows] = [info.readUInt32LE(0), info.readInt32LE(4), info.readInt32LE(8)];
  const [bits, compression] = [info.readUInt16LE(14), info.readUInt32LE(16)];
  const height = Math.abs(pixelsAt === undefined ? rows >> 1 : rows);
  const isKnown = [1, 4, 8, 16, 24, 32].includes(bits) && [PLAIN, MASKED].includes(compression);
  if (!isKnown || headerBytes < INFO_BYTES || width < 1 || height < 1) throw new Error('Not a plain bitmap');
  if (width * height > maxPixels) throw tooLarge(`Thumbnails of bitmaps are made of ${maxPixels} pixels at most`);
  const colours = bits > 8 ? 0 : info.readUInt32LE(32) || 2 ** bits;
  const start = pixelsAt ?? headerBytes + 4 * colours;
  const masks =
    compression === MASKED
      ? [0, 4, 8, 12].map((at) => (at < 12 || headerBytes > 52 ? info.readUInt32LE(INFO_BYTES + at) : 0))
      : ((PLAIN_MASKS[bits] ?? PLAIN_MASKS[24]) as number[]);
  const [stride, maskStride] = [strideOf(width, bits), strideOf(width, 1)];
  const littleEndian = (at: number, bytes: number): number =>
    at + bytes <= info.length ? info.readUIntLE(at, bytes) : 0;
  const packed = (at: number, x: number, size: number): number =>
    (littleEndian(at + Math.floor((x * size) / 8), 1) >> (8 - size - ((x * size) % 8))) & (2 ** size - 1);

  const bytes = Buffer.alloc(width * height * 4);
  const opaque = Buffer.alloc(width * height);
  let hasAlpha = false;
  for (let index = 0; index < opaque.length; index++) {
    if (index % PIXELS_PER_TURN === 0) await nextTurn();
    const [x, y] = [index % width, Math.floor(index / width)];
    const row = rows < 0 ? y : height - 1 - y;
    const at = start + row * stride;
    const pixel =
      bits > 8 ? littleEndian(at + (x * bits) / 8, bits / 8) : littleEndian(headerBytes + 4 * packed(at, x, bits), 3);
    for (let channel = 0; channel < 4; channel++) {
      const mask = masks[channel] as number;
      if (mask) bytes[4 * index + channel] = Math.round((((pixel & mask) >>> 0) / mask) * 255);
    }
    hasAlpha ||= bytes[4 * index + 3] !== 0;
    opaque[index] = pixelsAt === undefined && packed(start + height * stride + row * maskStride, x, 1) ? 0 : 255;
  }
  // Most programs leave the fourth byte at zero, and mean no transparency by that.
  if (!hasAlpha) for (let index = 0; index < opaque.length; index++) bytes[4 * index + 3] = opaque[index] as number;
  return { bytes, raw: { width, height, channels: 4 } };
}

function largestIn(icon: Buffer): Buffer {
  const entries = Array.from(
    { length: Math.min(icon.readUInt16LE(4), 256) },
    (_, index) => 6 + index * ICON_ENTRY_BYTES,
  );
  const worth = (at: number): number => (icon[at] || 256) * 100 + icon.readUInt16LE(at + 6);
  const best = entries.reduce((most, at) => (worth(at) > worth(most) ? at : most));
  const start = icon.readUInt32LE(best + 12);
  return icon.subarray(start, start + icon.readUInt32LE(best + 8));
}

/** Any other file is passed on as it is. */
export async function imageSourceOf(file: Buffer, maxPixels: number): Promise<ImageSource> {
  const [start, most] = [file.toString('latin1', 0, 4), Math.min(maxPixels, MAX_PIXELS)];
  if (start.startsWith('BM'))
    return unpack(file.subarray(FILE_HEADER_BYTES), Math.max(0, file.readUInt32LE(10) - FILE_HEADER_BYTES), most);
  if (start === 'RIFF') return { bytes: completeWebp(file) };
  if (start !== '\0\0\x01\0') return { bytes: file };
  const image = largestIn(file);
  return image.toString('latin1', 1, 4) === 'PNG' ? { bytes: image } : unpack(image, undefined, most);
}
