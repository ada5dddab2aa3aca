// Models on real runtimes: TensorFlow Lite with a delegate, and a trained face detector on ONNX Runtime.
import { execFileSync } from 'node:child_process';
import { existsSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { save } from '../daemon/support.js';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { framewire, ROOT, scratch, startHost } from '../support/processes.js';
import { describeUnless, TFLITE_LIBRARY } from '../support/tools.js';
import { NO_EXPORTERS, useModels } from './models.js';

/** Runs `detect` on one picture. */
async function detectIn(picture, flags, env = {}) {
  const host = await startHost(['-d', picture, '--loop']);
  const run = await framewire(['detect', host.socket, '-f', 1, ...flags], { env: { ...process.env, ...env } }).done;
  return { log: run.log, stderr: run.stderr, detections: run.code === 0 && JSON.parse(run.stdout).detections };
}

const NO_TFLITE = existsSync(TFLITE_LIBRARY)
  ? undefined
  : 'needs FRAMEWIRE_TFLITE_LIBRARY: see install_peers in .ci/run';

describeUnless(NO_TFLITE ?? NO_EXPORTERS ?? NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'a TFLite model', () => {
  const about = "{'task': 'classify', 'imgsz': [32, 32], 'names': {0: 'red', 1: 'green', 2: 'blue'}}";
  const pathOf = useModels({ 'colour.tflite': { side: 32, files: { 'temp_meta.txt': about } } });
  const run = (flags, library = TFLITE_LIBRARY, env = {}) => {
    const picture = `${scratch()}/green.png`;
    ffmpeg('-f', 'lavfi', '-i', 'color=0x00cc00:s=64x64', '-frames:v', 1, picture);
    return detectIn(picture, ['--model', pathOf('colour.tflite'), ...flags], {
      FRAMEWIRE_TFLITE_LIBRARY: library,
      ...env,
    });
  };

  test('runs, by the metadata that Ultralytics appends, with an external delegate and its options', async () => {
    const delegate = `${scratch()}/delegate.so`;
    execFileSync('cc', [
      '-Wall',
      '-Wextra',
      '-Werror',
      '-shared',
      '-fPIC',
      '-o',
      delegate,
      `${ROOT}test/vision/delegate.c`,
    ]);
    const { detections, stderr } = await run(['--delegate', delegate, '--delegate-options', 'cache=yes']);
    expect(stderr).toMatch(/delegate: cache is yes.*\n.*delegate: prepared/);
    expect(detections).toMatchObject([{ name: 'green', score: expect.closeTo(0.8, 1) }]);
  });

  test("finds the library under its full version, as NXP's images have it", async () => {
    const folder = scratch();
    symlinkSync(TFLITE_LIBRARY, `${folder}/libtensorflow-lite.so.2.19.0`);
    expect((await run([], '', { LD_LIBRARY_PATH: folder })).detections).toMatchObject([{ name: 'green' }]);
  });

  test('names a library or a delegate that is missing, and the remedy', async () => {
    expect((await run([], '/absent.so')).log).toMatch(/Install libtensorflowlite_c\.so/);
    expect((await run(['--delegate', 'libabsent.so'])).log).toMatch(/libabsent\.so.*leave it out to use the CPU/);
  });
});

// Neither the model nor the portrait is part of the project.
const FACES = `${process.env.FRAMEWIRE_SHARED ?? `${ROOT}../shared`}/data/models/version-RFB-320.onnx`;
const PORTRAIT = '/usr/lib/python3/dist-packages/skimage/data/astronaut.png';

if (existsSync(FACES) && existsSync(PORTRAIT)) {
  describe('a trained face detector', () => {
    test('finds two faces of two, and no background', async () => {
      const directory = scratch();
      ffmpeg(
        '-i',
        PORTRAIT,
        '-filter_complex',
        'crop=256:384:100:0,split[a][b];[b]hflip[c];[a][c]hstack',
        `${directory}/two.png`,
      );
      const outputs = [
        { name: 'boxes', type: 'boxes', decoder: 'modelpack', shape: [1, 4420, 4], normalized: true },
        { name: 'scores', type: 'scores', decoder: 'modelpack', shape: [1, 4420, 2] },
      ];
      const validation = { preprocessing: 'resize', normalization: 'signed' };
      const metadata = save(
        { schema_version: 2, dataset: { classes: ['background', 'face'] }, validation, outputs },
        directory,
      );
      const { detections, log } = await detectIn(`${directory}/two.png`, ['--model', FACES, '--metadata', metadata]);
      const centres =
        detections && detections.map(({ name, xmin, xmax }) => [name, Math.round((4 * (xmin + xmax)) / 2)]);
      expect(centres && centres.sort(), log).toEqual([
        ['face', 1],
        ['face', 3],
      ]);
    });
  });
}
