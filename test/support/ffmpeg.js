// Judges output with ffmpeg and ffprobe.
import { spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { expect } from 'vitest';
import { lacking } from './tools.js';

function run(program, args) {
  const { status, stdout, stderr } = spawnSync(program, args.map(String), { maxBuffer: 2 ** 30 });
  expect([status, stderr.toString()], `${program} ${args.join(' ')}`).toEqual([0, '']);
  return stdout;
}

function lackingLibav() {
  try {
    createRequire(import.meta.url).resolve('node-av/lib');
    return undefined;
  } catch {
    return 'needs the optional package node-av: npm install node-av';
  }
}

export const NO_SOFTWARE_CODECS = lackingLibav();
export const NO_FFMPEG = lacking('ffmpeg', 'ffprobe');

export const ffmpeg = (...args) => run('ffmpeg', ['-v', 'error', '-xerror', '-y', ...args]);

/** Without this ffmpeg rounds its own output's times to a rate that it guesses, and warns where two of them then meet. */
const KEEP_TIMES = ['-enc_time_base', '-1'];

/**
 * What ffprobe says of a file's video. It and ffmpeg both have to read all of it with no warning.
 * Frames from a device or over a network are `uneven`, as their times follow the load on the machine.
 */
export function probe(file, { uneven = false } = {}) {
  run('ffmpeg', ['-v', 'warning', '-i', file, ...(uneven ? KEEP_TIMES : []), '-f', 'null', '-']);
  const json = run('ffprobe', ['-v', 'warning', '-count_frames', '-show_streams', '-show_format', '-of', 'json', file]);
  const { streams, format } = JSON.parse(json);
  return { ...streams[0], frames: Number(streams[0].nb_read_frames), duration: Number(format.duration) };
}

/** Times in seconds, in decoding order. */
export function packetsOf(file) {
  const { packets } = JSON.parse(run('ffprobe', ['-v', 'warning', '-show_packets', '-of', 'json', file]));
  return packets.map(({ pts_time, flags }) => ({ time: Number(pts_time), keyframe: flags.startsWith('K') }));
}

/** Every frame's pixels, one after another, however unevenly they are spaced. */
export const pixelsOf = (file, format, ...filters) =>
  ffmpeg('-i', file, ...filters, ...KEEP_TIMES, '-fps_mode', 'passthrough', '-f', 'rawvideo', '-pix_fmt', format, '-');

export function psnr(a, b) {
  expect(a.length).toBe(b.length);
  let error = 0;
  for (let i = 0; i < a.length; i++) error += (a[i] - b[i]) ** 2;
  return 10 * Math.log10((255 ** 2 * a.length) / error);
}

const BARS = [7, 6, 3, 2, 5, 4, 1, 0].map((bits) => [4, 2, 1].map((bit) => (bits & bit ? 191 : 0)));

/** Checks the test pattern's colour bars in RGB pixels, by the median of a column, wherever its square is. */
export function expectBars(rgb, width, height, tolerance = 5) {
  BARS.forEach((colour, bar) => {
    const at = 3 * Math.floor(((bar + 0.5) * width) / 8);
    colour.forEach((value, channel) => {
      const column = Uint8Array.from({ length: height }, (_, y) => rgb[3 * width * y + at + channel]);
      expect(Math.abs(column.sort()[height >> 1] - value), `bar ${bar}`).toBeLessThan(tolerance);
    });
  });
}
