// Real cameras and dma-bufs, into the Hantro stand-in and onto a real disk that fills.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { ImportedBuffer } from 'framewire';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startGraph } from '../daemon/support.js';
import { decodeAll, rig } from '../support/conformance.js';
import { probe, psnr } from '../support/ffmpeg.js';
import { resetVividAfterwards, setControls, v4l2ctl, vivid } from '../support/guest.js';
import { installHantro } from '../support/hantro.js';
import { framewire, scratch } from '../support/processes.js';

const HANTRO = { backend: 'hantro', bitrate: 4e6 };
/** Under emulation a camera's frames are far from evenly spaced. */
const UNEVEN = { uneven: true };
const SIZE = { width: 320, height: 180 };

describe.each(['old', 'new'])('the %s Hantro stand-in', (age) => {
  async function expectPictures({ encoder, packets }, lumas) {
    await encoder.flush();
    const pictures = await decodeAll(encoder.description, packets, { backend: 'software' });
    expect(pictures).toHaveLength(lumas.length);
    pictures.forEach(({ bytes }, index) =>
      expect(psnr(bytes.subarray(0, lumas[index].length), lumas[index])).toBeGreaterThan(35),
    );
    return pictures;
  }

  test.each([
    [{ memory: 'heap:cma' }, undefined],
    [{ memory: 'heap:cma', format: 'NV12M', strideAlignment: 256 }, undefined],
    [{ memory: 'heap:cma', format: 'YU12' }, undefined],
    [{ memory: 'heap:system' }, /not contiguous/],
    [{ memory: 'heap:cma', width: 328 }, /stride of 336, not 328/],
    [{ memory: 'heap:cma', format: 'UYVY' }, /does not take UYVY/],
  ])('imports %o, or copies and says why', async (picture, why) => {
    installHantro({ old: age === 'old' });
    const run = await rig(HANTRO, { ...SIZE, ...picture });
    await run.feed(3);
    await expectPictures(run, run.lumas);
    expect([run.encoder.status().copies, run.warnings]).toEqual(why ? [3, [expect.stringMatching(why)]] : [0, []]);
  });

  test('imports 180 rows in a buffer of 192, cropped, with no green band', async () => {
    installHantro({ old: age === 'old' });
    const tall = await rig(HANTRO, { ...SIZE, height: 192, memory: 'heap:cma' });
    await tall.feed(1);
    await tall.encoder.flush();
    const holder = await tall.pool.acquire();
    const buffer = new ImportedBuffer({ ...SIZE, format: 'NV12', planes: holder.planes });
    const run = await rig(
      { ...HANTRO, crop: { x: 0, y: 20, width: 320, height: 160 } },
      { ...SIZE, memory: 'heap:cma' },
    );
    const frame = buffer.frame();
    await run.encoder.encode(frame);
    const [{ bytes }] = await expectPictures(run, [tall.lumas[0].subarray(20 * 320, 180 * 320)]);
    expect([run.encoder.status().copies, Math.abs(bytes.at(-1) - 170) < 5]).toEqual([0, true]);
    [frame, holder].forEach((held) => held.release());
    buffer.close();
  });

  test.each([
    [0, 'heap:reserved', /expbuf: the encoder cannot import it, as the memory is not contiguous/],
    [2, 'expbuf', /first kind that works$/],
  ])('has vivid %i capture into %s', async (instance, name, reason) => {
    installHantro({ old: age === 'old' });
    const { said } = await startGraph({
      camera: { type: 'source', device: vivid(instance), resolution: '320x180' },
      video: { type: 'encode', input: 'camera', backend: 'hantro' },
    });
    const [, memory, why] = said.map((line) => /^camera: Using (\S+) memory: (.*)\.$/.exec(line)).find(Boolean);
    expect([memory, why]).toEqual([name, expect.stringMatching(reason)]);
  });
});

test('a recording outlasts a fatal error and a stall of its camera, ends on SIGTERM, and plays', async () => {
  resetVividAfterwards([vivid(0)]);
  const file = `${scratch()}/out.mp4`;
  const recorder = framewire(['record', file, '-d', vivid(0), '-r', '320x180', '-F', 5, '--json']);
  await recorder.says(/Recording to/);
  setControls(vivid(0), { inject_fatal_streaming_error: 1 });
  await recorder.says(/is back/);
  setControls(vivid(0), { percentage_of_dropped_buffers: 100 });
  await recorder.says(/has stalled/);
  expect((await recorder.stop()).code).toBe(0);
  expect(probe(file, UNEVEN)).toMatchObject({ frames: recorder.json.frames_processed, width: 320 });
});

test('a change of resolution starts a new file with new parameter sets', async () => {
  resetVividAfterwards([vivid(0)]);
  v4l2ctl(vivid(0), '-i', '3');
  setControls(vivid(0), { dv_timings_signal_mode: 4, dv_timings: 0 });
  const folder = scratch();
  const recorder = framewire(['record', `${folder}/out.mp4`, '-d', vivid(0)]);
  await recorder.says(/Recording to/);
  setControls(vivid(0), { dv_timings: 2 });
  await recorder.says(/Recording to/, 2);
  await recorder.stop();
  expect(readdirSync(folder).map((name) => [name, probe(`${folder}/${name}`, UNEVEN).width])).toEqual([
    ['out.mp4', 640],
    ['out_001.mp4', 720],
  ]);
});

test('a disk that fills costs a gap, and nothing but the gap', async () => {
  const disk = scratch();
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=1M', 'tmpfs', disk]);
  onTestFinished(() => void execFileSync('umount', ['-l', disk]));
  writeFileSync(`${disk}/precious`, 'precious');
  const recorder = framewire(['record', `${disk}/out.mp4`, '-d', vivid(0), '-r', '320x180', '-F', 5, '--qp', 10]);
  await recorder.says(/Recording to/);
  expect(() => writeFileSync(`${disk}/ballast`, Buffer.alloc(2 ** 20))).toThrow(/ENOSPC/);
  await recorder.says(/no space left/);
  rmSync(`${disk}/ballast`);
  await recorder.says(/takes the recording again/);
  expect([(await recorder.stop()).code, recorder.log]).toEqual([
    1,
    expect.stringMatching(/The recording lacks \d+ frame/),
  ]);
  expect(probe(`${disk}/out.mp4`, UNEVEN).frames).toBeGreaterThan(1);
  expect(readFileSync(`${disk}/precious`, 'utf8')).toBe('precious');
});
