// Replaying logs that are not tidy: steps of the clock, missing and doubled files, late calibrations, bad pictures.
import { copyFileSync, rmSync, writeFileSync } from 'node:fs';
import { CdrWriter } from '@foxglove/cdr';
import { McapRecordBuilder } from '@mcap/core';
import { describe, expect, test } from 'vitest';
import { isRectified } from '../../dist/record/mcap/camera-info.js';
import { placeIn } from '../../dist/sources/log-options.js';
import { LogSource } from '../../dist/sources/log-source.js';
import { ReplayClock } from '../../dist/sources/replay-clock.js';
import { scratch } from '../support/processes.js';
import { EPOCH, nanoseconds, replay, writeLog } from './logs.js';

const at = (seconds) => EPOCH + nanoseconds(seconds);
const header = (stamp) =>
  new CdrWriter()
    .int32(Number(stamp / 10n ** 9n))
    .uint32(Number(stamp % 10n ** 9n))
    .string('optical');

function image(time, { logTime = at(time), encoding = 'mono8', step = 4, bytes = 8 } = {}) {
  const out = header(at(time)).uint32(2).uint32(4).string(encoding).uint8(0).uint32(step);
  return { topic: '/cam/image_raw', type: 'Image', logTime, data: out.uint8Array(Buffer.alloc(bytes), true).data };
}

function info(time, fx, { lag = 0, d = [0, 0, 0, 0, 0] } = {}) {
  const out = header(at(time)).uint32(2).uint32(4).string('plumb_bob').sequenceLength(d.length);
  for (const value of [...d, fx, 0, 2, 0, fx, 1, 0, 0, 1, ...Array(21).fill(0)]) out.float64(value);
  for (let word = 0; word < 6; word++) out.uint32(0);
  return { topic: '/cam/camera_info', type: 'CameraInfo', logTime: at(time + lag), data: out.uint8(0).data };
}

/** A folder of another program's files, each with its messages in the order given. */
function bags(files) {
  const folder = scratch();
  for (const [name, messages] of Object.entries(files)) {
    const builder = new McapRecordBuilder();
    builder.writeMagic();
    builder.writeHeader({ profile: 'ros2', library: 'a test' });
    const ids = new Map();
    for (const { topic, type, logTime, data } of messages) {
      if (!ids.has(topic)) {
        const id = ids.set(topic, ids.size + 1).size;
        builder.writeSchema({ id, name: `sensor_msgs/msg/${type}`, encoding: 'ros2msg', data: new Uint8Array() });
        builder.writeChannel({ id, schemaId: id, topic, messageEncoding: 'cdr', metadata: new Map() });
      }
      builder.writeMessage({ channelId: ids.get(topic), sequence: 0, logTime, publishTime: logTime, data });
    }
    builder.writeDataEnd({ dataSectionCrc: 0 });
    writeFileSync(`${folder}/${name}.mcap`, builder.buffer);
  }
  return folder;
}

const images = (...times) => times.map((time) => image(time));
const focalLengths = async (...given) => (await replay(...given)).frames.map(({ calibration }) => calibration?.fx);
const stampsOf = ({ frames }) => frames.map(({ wallClock }) => Number(wallClock - EPOCH) / 1e9);

describe('camera_info', () => {
  test('carries over to the segments of its run and to no other, wherever playing starts', async () => {
    const folder = bags({
      a_0: [info(0, 90), image(0), info(4, 100), image(4)],
      a_1: images(5, 9),
      a_2: images(10, 14),
      b_0: images(86_400, 86_401),
    });
    expect(await focalLengths(folder)).toEqual([90, 100, 100, 100, 100, 100, undefined, undefined]);
    expect(await focalLengths(folder, { from: '14s' })).toEqual([100, undefined, undefined]);
  });

  test('that is logged late goes to the picture with its stamp, from the next segment too', async () => {
    const messages = [0, 1, 2, 3, 4, 5]
      .flatMap((count) => [image(count / 10), info(count / 10, 100 + count, { lag: 0.25 })])
      .sort((a, b) => Number(a.logTime - b.logTime));
    const folder = bags({ a_0: messages.slice(0, 6), a_1: messages.slice(6) });
    expect(await focalLengths(folder)).toEqual([100, 101, 102, 103, 104, 105]);
  });

  test('whose coefficients are all NaN gives a warning and no calibration', async () => {
    const { frames, warnings } = await replay(bags({ a: [info(0, 100, { d: Array(5).fill(NaN) }), image(0)] }));
    expect([frames[0].calibration, warnings.length]).toEqual([undefined, 1]);
  });

  test.each([
    ['/cam/image_rect/compressed', true],
    ['/cam/imageRect', true],
    ['/camera/depth/image_rect_raw', true],
    ['/zed/left/rect/image', true],
    ['/stereo_rectified/left/image', true],
    ['/cam/rect/image_raw', true],
    ['/rect_rig/left/image_raw', false],
    ['/rect_rig/left/image', false],
    ['/direct/image_unrectified', false],
  ])('of %s is for a rectified picture: %s', (topic, rectified) => expect(isRectified(topic)).toBe(rectified));
});

describe('in real time', () => {
  test('a step of the clock is skipped, with a warning', async () => {
    const played = await replay(bags({ a: images(0, 0.01, 3600, 3600.1) }), { unpaced: false });
    expect([stampsOf(played), played.warnings.length]).toEqual([[0, 0.01, 3600, 3600.1], 1]);
    expect(played.frames[3].playedAt - played.frames[1].playedAt).toBeGreaterThan(100);
  });

  test('no source skips ahead while another has frames before the step', async () => {
    const { signal } = new AbortController();
    const order = [];
    const play = async (player, times) => {
      for (const time of times) await player.turn(nanoseconds(time), true, signal).then(() => order.push(time));
      player.leave();
    };
    const [a, b] = [ReplayClock.join('step'), ReplayClock.join('step')];
    await Promise.all([play(a, [0, 3600]), play(b, [0, 0.15, 0.2, 3600])]);
    expect(order).toEqual([0, 0, 0.15, 0.2, 3600, 3600]);
  });

  test.each([
    [0, 0n],
    [2, 2n ** 63n - 5n],
  ])('message %i with the log time %s keeps its place', async (broken, logTime) => {
    const times = [0, 0.01, 0.02, 0.03];
    const folder = bags({ a: times.map((time, count) => image(time, count === broken ? { logTime } : {})) });
    const played = await replay(folder, { unpaced: false });
    expect([stampsOf(played), played.warnings]).toEqual([times, []]);
    expect(stampsOf(await replay(folder, { from: '15ms', to: '1s' })).at(-1)).toBe(0.03);
  });
});

test('a loop keeps the rate of its log at each seam', async () => {
  const { file } = await writeLog([0, 0.1, 0.3, 0.4].map((time) => ({ time: 10 + time })));
  const source = await LogSource.open(file, { unpaced: true, loop: true }, {});
  const times = [];
  await new Promise((resolve, end) =>
    source.start({ frame: ({ timestamp }) => times.push(timestamp) === 9 && resolve(), end }),
  );
  await source.close();
  expect(times.slice(3, 9)).toEqual([10.4, 10.5, 10.6, 10.8, 10.9, 11].map(nanoseconds));
});

describe('a warning names the files', () => {
  test("around a gap in rosbag2's segments, but not around a pause between two bags", async () => {
    const [first, later] = [images(0, 1), images(4, 5)];
    expect((await replay(bags({ a_0: first, a_2: later }))).warnings).toEqual([expect.stringMatching(/a_0.*a_2/)]);
    expect((await replay(bags({ a_0: first, b_2: later }))).warnings).toEqual([]);
  });

  test('around a gap in our own segments', async () => {
    const entries = Array.from({ length: 9 }, (_, count) => ({ time: 100 + count }));
    const { directory, files } = await writeLog(entries, { segment: 3000 });
    expect((await replay(directory)).warnings).toEqual([]);
    rmSync(files[1]);
    expect((await replay(directory)).warnings).toHaveLength(1);
  });

  test('that overlap', async () => {
    const folder = bags({ a_0: images(0, 1), a_1: images(2, 3) });
    copyFileSync(`${folder}/a_1.mcap`, `${folder}/a_1-recovered.mcap`);
    expect((await replay(folder)).warnings).toEqual([expect.stringContaining('a_1-recovered')]);
  });
});

test('a log with no whole picture fails with the reason, and a damaged picture among others is counted', async () => {
  await expect(replay(bags({ a: [image(0, { encoding: 'rgb8', step: 8, bytes: 24 })] }))).rejects.toMatchObject({
    code: 'FILE_INVALID',
    message: expect.stringMatching(/step is 8 .* 12/),
  });
  const source = await LogSource.open(bags({ a: [image(0), image(1, { bytes: 7 }), image(2)] }), { unpaced: true }, {});
  const lost = [];
  await new Promise((end) => source.start({ frame: (frame) => lost.push(frame.lost), end }));
  await source.close();
  expect(lost).toEqual([0, 1]);
});

test('a place may be in milliseconds, and a wrong one is shown lengths', () => {
  expect(placeIn('1s500ms', EPOCH)).toEqual({ clock: 'played', at: nanoseconds(1.5) });
  expect(placeIn('+20 ms', EPOCH, { clock: 'day', at: EPOCH })).toEqual({ clock: 'day', at: at(0.02) });
  expect(() => placeIn('20 frames', EPOCH)).toThrow(/90s/);
});
