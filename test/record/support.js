// Recordings with chosen times, written by the recorder itself.
import { execFileSync, spawnSync } from 'node:child_process';
import { Recorder } from '../../dist/record/write/recorder.js';
import { ownerOf } from '../../dist/record/store/ownership.js';
import { Store } from '../../dist/record/store/store.js';
import { namesOf } from '../../dist/record/write/options.js';
import { vi } from 'vitest';
import { rig } from '../support/conformance.js';
import { CAMERA } from '../daemon/support.js';

export const NO_NAMESPACES =
  spawnSync('unshare', ['-Urm', 'true']).status === 0 ? undefined : 'needs user namespaces, for unshare';

/** 2026-03-01 10:00:00, local time. */
export const TEN = new Date(2026, 2, 1, 10).getTime();

/** A recorder with a store of its own, which `close` closes too. */
export function openRecorder({ node = 'disk', device = 'test', configuration, ...options }, events) {
  const owner = ownerOf(node, () => device, configuration);
  const [kind, names] = [options.kind ?? 'segment', namesOf(options)];
  const store = new Store({ owner, kind, names, log: events, retention: () => options, armed: () => false });
  const recorder = new Recorder(options, events, store);
  return { recorder, store, close: () => recorder.close().finally(() => store.close(true)) };
}

/** `seconds` of video at 30 fps, from `fraction` nanoseconds after `TEN` on. `record` writes the part between two of those seconds. */
export async function footage(seconds, size = { width: 64, height: 48 }, fraction = 0n) {
  const { encoder, packets, feed } = await rig({ backend: 'software', gop: 15 }, size);
  await feed(30 * seconds);
  const timed = packets.map((packet, index) => {
    const elapsed = BigInt(Math.round((index * 1e9) / 30));
    return { ...packet, timestamp: 7_000_000_000n + elapsed, wallClock: BigInt(TEN) * 1_000_000n + fraction + elapsed };
  });
  return async function record(path, from, to, { shift = 0, pause, ...options } = {}) {
    const events = { info() {}, warn() {}, wantKeyframe() {} };
    const { recorder, close } = openRecorder({ path, segment: 1000, unattended: true, ...options }, events);
    vi.useFakeTimers({ toFake: ['Date'] });
    for (const packet of timed.slice(30 * from, 30 * to)) {
      const late = pause && timed.indexOf(packet) >= 30 * pause.at ? BigInt(pause.seconds) * 1_000_000_000n : 0n;
      const wallClock = packet.wallClock + late + BigInt(shift) * 1_000_000n;
      vi.setSystemTime(Number(wallClock / 1_000_000n));
      recorder.write({ ...packet, timestamp: packet.timestamp + late, wallClock }, encoder.description);
    }
    vi.useRealTimers();
    await close();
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
