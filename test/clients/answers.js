// What a driver should answer of a frame, worked out with the library.
import { fstatSync } from 'node:fs';

function adler32(rows) {
  let [low, high] = [1, 0];
  for (const row of rows) {
    for (const byte of row) {
      low = (low + byte) % 65521;
      high = (high + low) % 65521;
    }
  }
  return high * 65536 + low;
}

/** The Adler-32 of each plane without its padding, as a driver's `sums` gives. */
export const sumsOf = (frame, { planes }) =>
  frame.planes.map(({ rows, rowBytes, stride }, index) => {
    const row = (_, y) => planes[index].subarray(y * stride, y * stride + rowBytes);
    return adler32(rows ? Array.from({ length: rows }, row) : [planes[index]]);
  });

export const sumOfFill = (byte, length) => adler32([Buffer.alloc(length, byte)]);

/** A frame as a driver's `next` gives it. */
export function factsOf(frame) {
  const { sequence, sourceSequence, keyframe, width, height, format } = frame;
  const { drmFourcc, modifier, rate, colorimetry, memory } = frame.description;
  return {
    sequence,
    sourceSequence,
    keyframe,
    width,
    height,
    format,
    drmFourcc,
    memory,
    timestamp: String(frame.timestamp),
    published: String(frame.published),
    modifier: String(modifier),
    rate: [rate?.numerator ?? 0, rate?.denominator ?? 0],
    range: colorimetry.range,
    planes: frame.planes.map(({ fd, offset, size, stride, rowBytes, rows }) => {
      return { inode: fstatSync(fd).ino, offset, size, stride, rowBytes, rows };
    }),
  };
}
