// The GPU's way to dma-bufs, on Debian 13's Mesa: the gl back end, and the C example.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { pictureOf } from '../../dist/media/description.js';
import { cProgram } from '../clients/driver.js';
import { runOnce, startChild, waves, withMesaOf, withStandIn, worstDifference } from '../image/gl.js';
import { packed, publisher } from '../support/frames.js';
import { liveDmaBufs, vivid } from '../support/guest.js';
import { ROOT, scratch, start, startHost } from '../support/processes.js';
import { CASES, conformsToFfmpeg } from '../support/transforms.js';

const MESA = withMesaOf(readFileSync('/run/out/debian-root', 'utf8'));
const SLOW = { timeout: 400_000 };
/** Emulation compiles shaders slowly. The system tier runs every case, and these are one for each kind of texture. */
const SAMPLE = /^(NV12 with {"format":"RGB3"}|YUYV with {"format":"NV12"}|RGB3 with {"format":"YM12"})$/;

describe('the gl back end', SLOW, () => {
  let child;
  beforeAll(() => void (child = startChild(MESA)));
  afterAll(async () => expect(await child.end()).toBe(0), 60_000);

  async function convert(frame, options) {
    const picture = { ...pictureOf(frame.description), strideAlignment: 256 };
    const [result] = await child.run({ bytes: packed(frame), picture, options });
    expect(result).toMatchObject({ description: { memory: 'dmabuf' }, status: { copies: 0 } });
    return result;
  }

  describe('conforms', () =>
    conformsToFfmpeg('gl', {
      cases: CASES.filter(({ name }) => process.env.EVERY_CASE ?? SAMPLE.test(name)),
      convert,
    }));

  async function expectTensorsOf(memory) {
    const picture = ['-r', '320x180', '--format', 'NV12', '-F', 5];
    const camera = await startHost(['-d', vivid(0), ...picture, '--memory', memory]);
    const options = { width: 64, height: 64, fit: 'letterbox', format: 'R3PF', backend: 'gl' };
    const results = await child.run({ socket: camera.socket, options, frames: 6, compare: true });
    const floats = (bytes) => new Float32Array(Uint8Array.from(bytes).buffer);
    for (const { bytes, expected } of results)
      expect(worstDifference(floats(bytes), floats(expected))).toBeLessThan(0.04);
    expect(results.at(-1).status).toMatchObject({ backend: 'gl', frames: 6, copies: 0 });
    await camera.stop();
  }

  test("it makes tensors of a camera's own read-only buffers, frame after frame", () => expectTensorsOf('expbuf'));

  // Mesa 25's software renderer never unmaps a read-only buffer, so only writable ones can show this.
  test('it leaves no buffer behind', async () => {
    const before = liveDmaBufs();
    await expectTensorsOf('udmabuf');
    await expect.poll(() => liveDmaBufs().filter((inode) => !before.includes(inode)), { timeout: 60_000 }).toEqual([]);
  });

  // vim2m, which comes first, cannot rotate.
  const request = { bytes: waves(64, 48), picture: { width: 64, height: 48, format: 'RGB3' }, options: { rotate: 90 } };

  test('auto passes a software renderer over', async () => {
    const [{ status }] = await child.run(request);
    expect(status.backend).not.toBe('gl');
    expect(status.backendReason).toMatch(/llvmpipe.* is a software renderer/);
  });

  test('auto takes hardware, and when that hangs the CPU carries on in another buffer', async () => {
    const results = await runOnce(withStandIn('hang', MESA), { ...request, frames: 4, compare: true });
    expect(results.map(({ status }) => status.backend === 'gl')).toEqual([true, false, false, false]);
    for (const { bytes, expected } of results) expect(worstDifference(bytes, expected)).toBe(0);
    // The pool gives out its newest free buffer, so the GPU hung over that of the first frame.
    expect(results.slice(1).map(({ fd }) => fd)).not.toContain(results[0].fd);
    expect(results[0].warnings).toHaveLength(1);
  });
});

test('the C example imports frames as EGLImages', SLOW, async () => {
  const program = `${scratch()}/egl`;
  const sources = [`${ROOT}clients/c/examples/egl.c`, cProgram('plain', 'libframewire.a')];
  const flags = ['-Wall', '-Wextra', '-Werror', `-I${ROOT}clients/c/include`];
  execFileSync('cc', [...flags, ...sources, '-lEGL', '-lGLESv2', '-pthread', '-o', program]);
  for (const [format, samples, colour] of [
    ['XR24', [[30, 20, 10, 255]], [10, 20, 30]],
    ['YUYV', [[81, 90, 81, 240]], [255, 0, 0]],
    // Mesa's software renderer takes NV12 only plane by plane, so its samples come back as they are.
    ['NV12', [[41], [240, 110]], [41, 240, 110]],
  ]) {
    const { socket, pool, host } = await publisher({ format, memory: 'heap', strideAlignment: 512 });
    host.on('join', async () => {
      const frame = await pool.acquire();
      frame.write(({ planes }) =>
        planes.forEach((bytes, plane) =>
          bytes.forEach((_, at) => (bytes[at] = samples[plane][at % samples[plane].length])),
        ),
      );
      host.publish(frame);
      frame.release();
      await host.end({ timeout: Infinity });
    });
    const { code, stdout, stderr } = await start(MESA.command[0], [program, socket], { env: MESA.env }).done;
    expect([code, stdout], `${format}: ${stderr}`).toEqual([
      0,
      expect.stringMatching(/^frame 0: (RGB|YUV) \d+ \d+ \d+\n$/),
    ]);
    expect(worstDifference(stdout.split(' ').slice(3).map(Number), colour)).toBeLessThanOrEqual(2);
  }
});
