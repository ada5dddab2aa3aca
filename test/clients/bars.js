import { expectBars } from '../support/ffmpeg.js';

/** Checks the test pattern's bars wherever its square is, by the median of each column of RGB pixels. */
export function expectBarsBehindSquare(rgb, width, height, tolerance) {
  const column = (at) => Uint8Array.from({ length: height }, (_, y) => rgb[3 * width * y + at]);
  const medians = Array.from({ length: 3 * width }, (_, at) => column(at).sort()[height >> 1]);
  expectBars(medians, width, 1, tolerance);
}
