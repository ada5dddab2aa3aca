// Recordings with chosen times, written by the recorder itself.
import { execFileSync } from 'node:child_process';
import { Recorder } from '../../dist/record/recorder.js';
import { vi } from 'vitest';
import { rig } from '../support/conformance.js';
import { CAMERA } from '../daemon/support.js';

/** 2026-03-01 10:00:00, local time. */
export const TEN = new Date(2026, 2, 1, 10).getTime();

/** `seconds` of video at 30 fps, from `TEN` on. `record` writes the part between two of those seconds. */
export async function footage(seconds, size = { width: 64, height: 48 }) {
  const { encoder, packets, feed } = await rig({ backend: 'software', gop: 15 }, size);
  await feed(30 * seconds);
  const timed = packets.map((packet, index) => {
    const elapsed = BigInt(Math.round((index * 1e9) / 30));
    return { ...packet, timestamp: 7_000_000_000n + elapsed, wallClock: BigInt(TEN) * 1_000_000n + elapsed };
  });
  return async function record(path, from, to, { shift = 0, ...options } = {}) {
    const events = { info() {}, warn() {}, wantKeyframe() {} };
    const recorder = await Recorder.open({ path, segment: 1000, unattended: true, ...options }, events);
    vi.useFakeTimers({ toFake: ['Date'] });
    for (const packet of timed.slice(30 * from, 30 * to)) {
      const wallClock = packet.wallClock + BigInt(shift) * 1_000_000n;
      vi.setSystemTime(Number(wallClock / 1_000_000n));
      recorder.write({ ...packet, wallClock }, encoder.description);
    }
    vi.useRealTimers();
    await recorder.close();
  };
}

export function tagsOf(file) {
  return JSON.parse(execFileSync('ffprobe', ['-v', 'error', '-show_format', '-of', 'json', file])).format.tags;
}

/** The nodes of a camera that is encoded and recorded. */
export const recorded = (disk, camera = CAMERA, video = {}) => ({
  camera,
  video: { type: 'encode', input: 'camera', gop: 10, ...video },
  disk: { type: 'record', input: 'video', ...disk },
});
