// A viewer that stops reading harms nobody, and comes back to the present.
import { randomFillSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { fragmentSplitter, join, jpegSplitter } from '../../web/framing.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, packetsOf, probe } from '../support/ffmpeg.js';
import { witness } from '../support/frames.js';
import { eventually } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { fileWith, metric, open, serve } from './support.js';

/** Noise does not compress, so the kernel's buffers are soon full. */
function serveNoise() {
  const noise = fileWith(randomFillSync(Buffer.alloc(8 * 320 * 240 * 1.5)), 'noise.raw');
  return serve(['-d', noise, '-r', '320x240', '--format', 'NV12', '--loop', '--encode', '-b', '8M', '--gop', 100_000]);
}

function collect(response, split) {
  const units = [];
  response.on('data', (chunk) => units.push(...split(chunk)));
  return units;
}

/** The bytes that the kernel holds for the server's end of a connection. */
function sendQueueOf({ socket }) {
  const [ours, theirs] = [socket.remotePort, socket.localPort].map((port) => port.toString(16).padStart(4, '0'));
  const row = new RegExp(`:${ours} \\w+:${theirs} 01 (\\w+):`, 'i');
  return parseInt(row.exec(readFileSync('/proc/net/tcp', 'latin1'))[1], 16);
}

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'a viewer that stops reading', () => {
  /** Stops one viewer for 90 pictures, while another viewer and a local consumer go on. */
  async function stall(route, form, splitter) {
    const { url, socket } = await serveNoise();
    const local = await witness(socket, () => undefined);
    const healthy = collect(await open(url + route), splitter());
    const stopped = await open(url + route);
    const skipped = () => metric(url, `framewire_http_skipped_frames_total{stream="camera",form="${form}"}`);
    const goal = healthy.length + 90;
    await eventually(() => expect(healthy.length).toBeGreaterThan(goal));
    expect(await skipped()).toBeGreaterThan(30);
    expect(sendQueueOf(stopped)).toBeLessThan(256 * 1024);

    const resumed = { at: process.hrtime.bigint(), healthy: healthy.length };
    const units = collect(stopped, splitter());
    await eventually(() => expect(healthy.length).toBeGreaterThan(resumed.healthy + 30));
    await local.finish();
    return { units, healthy, resumed };
  }

  test('MJPEG skips what it missed', async () => {
    const { units, healthy, resumed } = await stall('stream.mjpg', 'jpeg', jpegSplitter);
    await eventually(() => expect(units.at(-1).seconds).toBeGreaterThan(Number(resumed.at) / 1e9));
    const seen = new Set(units.map(({ seconds }) => seconds));
    const missed = healthy.filter(({ seconds }) => seconds > units[0].seconds && seconds < units.at(-1).seconds);
    expect(missed.filter(({ seconds }) => !seen.has(seconds)).length).toBeGreaterThan(30);
  });

  test('MP4 resumes at a keyframe, and decodes without an error', async () => {
    const { units, healthy } = await stall('stream.mp4', 'video', fragmentSplitter);
    await eventually(() => {
      const packets = packetsOf(fileWith(join(units)));
      const afterGaps = packets.filter(({ time }, at) => time - packets[at - 1]?.time > 1.5);
      expect(afterGaps.map(({ keyframe }) => keyframe)).toContain(true);
    });
    for (const viewer of [units, healthy]) {
      expect(probe(fileWith(join(viewer)), { uneven: true }).frames).toBe(viewer.length);
    }
  });
});
