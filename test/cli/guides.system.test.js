// Follows each guide in docs/guides as it is written. Only the camera, the model and the ports are replaced.
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, probe } from '../support/ffmpeg.js';
import { eventually, framewire, MAIN, ROOT, scratch, start, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const PYTHON = '/usr/bin/python3';
const CLIENT = `${ROOT}clients/python`;

/** Saves the guide's files, and runs its commands. Resolves to what each command printed. */
async function follow(name, folder, replacements, beforeCommand = () => undefined) {
  let guide = readFileSync(`${ROOT}docs/guides/${name}.md`, 'utf8');
  for (const [written, used] of Object.entries(replacements)) {
    expect(guide).toContain(written);
    guide = guide.replaceAll(written, used);
  }
  for (const [, file, text] of guide.matchAll(/ave this as `(.+?)`.*?```\w+\n(.*?)```/gs))
    writeFileSync(`${folder}/${file}`, text);
  mkdirSync(`${folder}/bin`);
  for (const [command, program] of Object.entries({ framewire: `${process.execPath} ${MAIN}`, python3: PYTHON })) {
    writeFileSync(`${folder}/bin/${command}`, `#!/bin/sh\nexec ${program} "$@"\n`);
    chmodSync(`${folder}/bin/${command}`, 0o755);
  }
  const env = { PATH: `${folder}/bin:${process.env.PATH}`, XDG_RUNTIME_DIR: folder, PYTHONPATH: CLIENT };
  const shell = (line) => start('sh', ['-c', `exec ${line}`], { cwd: folder, env });
  const lines = [...guide.matchAll(/```sh\n(.*?)\n```/gs)].flatMap(([, block]) => block.split('\n'));
  const printed = [];
  let daemon;
  for (const line of lines) {
    await beforeCommand(line, shell);
    if (line.endsWith(' &')) {
      daemon = shell(line.slice(0, -2));
      await daemon.says(/Sharing on/);
    } else {
      const { code, stdout, log } = await (line.startsWith('kill') ? daemon.stop() : shell(line).done);
      expect(code, `${line}\n${log}`).toBe(0);
      printed.push(stdout);
    }
  }
  return printed;
}

describeUnless(NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'the guide', () => {
  test('for a board gives a picture, and frames in Python', async () => {
    const folder = scratch();
    const printed = await follow('board', folder, { '/dev/video0': 'test', '"port": 8080': '"port": 0' });
    expect(probe(`${folder}/first.jpg`)).toMatchObject({ width: 1280, height: 720 });
    expect(printed.at(-1)).toMatch(/^(\d+ [\d.]+\n){10}$/);
  });

  test('for a robot gives the distance of a tag, live and from the log', async () => {
    const folder = scratch();
    await framewire(['tags', 'print', `${folder}/tag.png`, '--id', 7, '--size', '80mm']).done;
    const scene = 'scale=200:200:flags=area,pad=640:480:220:140:white';
    ffmpeg('-i', `${folder}/tag.png`, '-vf', scene, '-pix_fmt', 'yuv420p', `${folder}/scene.y4m`);
    const matrix = (data, rows) => ({ rows, cols: data.length / rows, data });
    const calibration = {
      image_width: 640,
      image_height: 480,
      camera_matrix: matrix([1000, 0, 320, 0, 1000, 240, 0, 0, 1], 3),
      distortion_model: 'plumb_bob',
      distortion_coefficients: matrix([0, 0, 0, 0, 0], 1),
    };
    writeFileSync(`${folder}/camera.yaml`, JSON.stringify(calibration));
    const printed = await follow('robot', folder, { '"/dev/video0"': '"scene.y4m", "loop": true' });
    const [tag] = JSON.parse(printed.at(-1).split('\n')[0]).tags;
    const distance = (1000 * 0.08) / (tag.corners[1][0] - tag.corners[0][0]);
    expect([tag.id, tag.pose.translation[2]]).toEqual([7, expect.closeTo(distance, 2)]);
    expect(printed[1]).toBe(`tag 7 is ${distance.toFixed(2)} m ahead\n`.repeat(10));
  });

  test('for a site gives a clip and an export of an IP camera', async () => {
    const folder = scratch();
    const password = `${folder}/door.password`;
    writeFileSync(password, 'the password of the camera', { mode: 0o600 });
    const login = ['--rtsp-user', 'admin', '--rtsp-password-file', password];
    const camera = await startHost(['-d', 'test', '-r', '320x180', '--rtsp', 0, ...login]);
    const [, address] = await camera.says(/rtsp:\/\/(?:\w+@)?(127.0.0.1:\d+)/);
    const model = readFileSync(`${ROOT}examples/vision-runtime.yaml`, 'utf8').replace('square', 'person');
    writeFileSync(`${folder}/model.yaml`, model);
    const replacements = {
      '192.0.2.7/main': `${address}/camera`,
      '192.0.2.7/sub': `${address}/camera`,
      '"yolo11n.onnx"': `"model.yaml", "runtime": "${ROOT}examples/vision-runtime.js"`,
      '"port": 8554': '"port": 0',
      '"port": 8080': '"port": 0',
    };
    const untilRecorded = (shell) =>
      eventually(async () => {
        const { nodes } = (await shell('framewire status --json').done).json;
        expect(nodes.find(({ id }) => id === 'door-disk').frames).toBeGreaterThan(45);
      });
    const printed = await follow('site', folder, replacements, (line, shell) =>
      line.includes('export') ? untilRecorded(shell) : undefined,
    );
    expect(printed[1]).toMatch(/events\/.*\.mp4/);
    expect(probe(`${folder}/recent.mp4`, { uneven: true })).toMatchObject({ width: 320, height: 180 });
  });
});
