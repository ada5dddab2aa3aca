// What each release stored, or sent by ZeroMQ, still works.
import {
  copyFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import { startDaemon } from '../daemon/support.js';
import { Board, STEADY_SECONDS } from '../support/board.js';
import { NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { numberIn } from '../support/frames.js';
import { eventually, framewire, scratch } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { publishOn } from './peers/zeromq.js';
import { meaningsOf } from './marker-files.js';
import { checked, command, jsonOf, PATTERN, running, succeeded } from './product.js';
import { lost, readYaml, releases, SAMPLES } from './records.js';

const LONG_AGO = new Date('2020-01-01T00:00:00Z');

/** Makes an old file, from a sample or else with no mark. */
function plant(path, sample) {
  mkdirSync(dirname(path), { recursive: true });
  if (sample) copyFileSync(sample, path);
  else writeFileSync(path, 'not a recording');
  utimesSync(path, LONG_AGO, LONG_AGO);
  return path;
}

/** The numbers that the test pattern drew into frames of 64x32 NV12. */
const numbersIn = (bytes) =>
  Array.from({ length: bytes.length / 3072 }, (_, index) => numberIn(bytes, 64, 3072 * index));

describe.each(releases())('from %s', (release) => {
  const samples = `${SAMPLES}/${release}`;

  test('a configuration of each profile means what it did', async () => {
    const folder = scratch();
    cpSync(`${samples}/config`, folder, { recursive: true });
    const recorded = readYaml(`${samples}/config.yaml`);
    const today = await Promise.all(Object.keys(recorded).map(async (name) => [name, await checked(name, folder)]));
    expect(lost(recorded, Object.fromEntries(today))).toEqual([]);
  });

  test('the key pairs admit a viewer to a camera', async () => {
    const folder = scratch();
    const keys = ['--zmq-key', `${samples}/camera.key_secret`, '--zmq-allow', `${samples}/viewer.key`];
    const host = command(['stream', 'raw.sock', ...PATTERN, '--zmq', 0, ...keys], { folder });
    const [endpoint] = (await running(host, `${folder}/raw.sock`))('zmq').endpoints;
    const query = new URLSearchParams({ 'server-key': `${samples}/camera.key`, key: `${samples}/viewer.key_secret` });
    const received = await jsonOf(['receive', `zmq+${endpoint}/raw?${query}`, '-f', 1, '-t', 0, '--metrics']);
    expect(received).toMatchObject({ frames_processed: 1, width: 64, height: 32 });
  });

  test.for(['raw', 'video', 'jpeg'])('a ZeroMQ message of %s is received', async (name) => {
    const { header, payload } = readYaml(`${samples}/zeromq.yaml`)[`camera/${name}`];
    const endpoint = `ipc://${scratch()}/zmq`;
    const send = await publishOn(endpoint);
    const receiver = command(['receive', `zmq+${endpoint}?topic=${name}`, '-f', 1, '-t', 0, '-o', '-']);
    await send([`camera/${name}`, header, Buffer.from(payload, 'base64')]);
    expect((await succeeded(receiver)).bytes.toString('base64')).toBe(payload);
  });

  if (existsSync(`${samples}/markers`)) {
    test('tag profiles, boards, points and calibrations mean what they did', async () => {
      expect(lost(readYaml(`${samples}/markers.yaml`), await meaningsOf(`${samples}/markers`))).toEqual([]);
    });

    test('a log plays', async () => {
      const folder = scratch();
      const log = readdirSync(`${samples}/kept`).find((name) => name.endsWith('.mcap'));
      command(['stream', '-d', `${samples}/kept/${log}`, '--wait-for', 1], { folder });
      await succeeded(command(['receive', '-f', 0, '-t', 0, '--queue', 64, '-o', 'frames'], { folder }));
      expect(numbersIn(readFileSync(`${folder}/frames`))).toEqual([0, 1, 2, 3, 4]);
    });
  }

  describeUnless(NO_SOFTWARE_CODECS, 'recordings', () => {
    /** A tagged sample is as old as its tags say, so the board's clock is put a year past that. */
    const boardAfter = () => new Board({ date: '2029-01-01' });

    test.for(['mp4', 'h264'])('--keep removes an old segment in %s, and no other file', async (extension) => {
      const [folder, board] = [scratch(), boardAfter()];
      const segment = plant(`${folder}/20200101-000000.${extension}`, `${samples}/segment.${extension}`);
      const other = plant(`${folder}/20200101-000001.${extension}`);
      const args = ['record', `%Y%m%d-%H%M%S.${extension}`, ...PATTERN, '--segment', 60, '--keep', '7d'];
      const recorder = framewire(args, { cwd: folder, env: board.env });
      await recorder.says(/Recording to/);
      board.skip(STEADY_SECONDS);
      await recorder.says(/Deleted/);
      await recorder.stop();
      expect([segment, other].map(existsSync)).toEqual([false, true]);
    });

    test("the recorder's configuration runs, and removes an old segment and an old clip", async () => {
      const [folder, board] = [scratch(), boardAfter()];
      copyFileSync(`${samples}/config/recorder.json`, `${folder}/stored.json`);
      const nodes = { camera: { device: 'test', resolution: '64x32' }, disk: { clips: { keep: '7d' } } };
      // From format 2 on a file names its node, and the other samples are the record command's.
      const kept =
        existsSync(`${samples}/kept`) && readdirSync(`${samples}/kept`).find((name) => /^\d.*mp4$/.test(name));
      const old = [
        plant(`${folder}/recordings/20200101-000000.mp4`, kept ? `${samples}/kept/${kept}` : `${samples}/segment.mp4`),
        plant(`${folder}/events/20200101-000000.mp4`, `${samples}/clip.mp4`),
      ];
      const daemon = await startDaemon({ extends: './stored.json', nodes }, { directory: folder, env: board.env });
      await daemon.says(/Recording to/);
      board.skip(STEADY_SECONDS);
      const { file } = (await daemon.ctl('clip')).json;
      await eventually(() => expect([...old, file].map(existsSync)).toEqual([false, false, true]));
    });

    test('a segment and a clip play', async () => {
      async function play(name) {
        const folder = scratch();
        command(['stream', '-d', `${samples}/${name}`, '--wait-for', 1], { folder });
        await succeeded(command(['receive', '-f', 0, '-t', 0, '--queue', 64, '-o', 'frames'], { folder }));
        return numbersIn(readFileSync(`${folder}/frames`));
      }
      const [segment, clip] = await Promise.all(['segment.mp4', 'clip.mp4'].map(play));
      expect(segment).toEqual([0, 1, 2, 3, 4]);
      expect(clip.length).toBeGreaterThan(0);
      expect(clip).toEqual(clip.map((_, index) => clip[0] + index));
    });
  });
});
