// The loopback node on v4l2loopback itself: release 0.12 from Debian 12, and 0.15 from Debian 13.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { numberIn } from '../support/frames.js';
import { spyLog } from '../support/guest.js';
import { scratch, SPY, start, startHost } from '../support/processes.js';

const DEVICE = '/dev/video40';
/** A frame of this size is no whole number of pages, as 1080p is not. */
const [WIDTH, HEIGHT] = [320, 180];
const BYTES = 2 * WIDTH * HEIGHT;
const FRAMES = 12;

/** finit_module(2) and delete_module(2), so that the machine needs no kmod. */
function loadModule(suite) {
  const perl = (code, ...args) => execFileSync('perl', ['-e', `${code} == 0 or die $!`, ...args]);
  const options = 'video_nr=40 exclusive_caps=1 max_buffers=8';
  perl(
    'open(F, "<", $ARGV[0]); syscall(313, fileno(F), $ARGV[1], 0)',
    `${process.env.FRAMEWIRE_KERNEL}.${suite}.ko`,
    options,
  );
  onTestFinished(() => perl('syscall(176, $ARGV[0], 0)', 'v4l2loopback'));
}

function expectWholeAndNew(bytes) {
  expect(bytes.length).toBe(FRAMES * BYTES);
  const numbers = Array.from({ length: FRAMES }, (_, at) => {
    const luma = bytes.subarray(at * BYTES, (at + 1) * BYTES).filter((_, index) => index % 2 === 0);
    return [0, HEIGHT - 1].map((row) => numberIn(luma, WIDTH, row * WIDTH));
  });
  // A reader's first frames are those that were in the ring when it came.
  expect(numbers.filter(([top, bottom], at) => at > 2 && (top !== bottom || top <= numbers[at - 1][0]))).toEqual([]);
}

test.for(['bookworm', 'trixie'])(
  "%s's gives whole frames to FFmpeg and to a reader with few buffers",
  { timeout: 900_000 },
  async (suite) => {
    loadModule(suite);
    const log = `${scratch()}/log`;
    const picture = ['-r', `${WIDTH}x${HEIGHT}`, '--format', 'YUYV', '-F', 2];
    const host = await startHost(['-d', 'test', ...picture, '--loopback', DEVICE], {
      env: { LD_PRELOAD: SPY, SPY_LOG: log },
    });
    await host.says(/Writing 320x180 YUYV/);
    const copy = `-loglevel warning -f v4l2 -i ${DEVICE} -frames:v ${FRAMES} -c copy -f rawvideo -`;
    const ffmpeg = await start('ffmpeg', copy.split(' ')).done;
    expect(ffmpeg.stderr).not.toMatch(/Dequeued v4l2 buffer contains/);
    expectWholeAndNew(ffmpeg.bytes);

    const file = `${scratch()}/frames`;
    await start('v4l2-ctl', ['-d', DEVICE, '--stream-mmap=3', `--stream-count=${FRAMES}`, `--stream-to=${file}`]).done;
    expectWholeAndNew(readFileSync(file));
    await host.stop();
    // The buffer that was written last is the one that readers have.
    const written = spyLog(log, 'written').map(([index]) => index);
    expect([written.length > FRAMES, written.filter((index, at) => index === written[at - 1])]).toEqual([true, []]);
  },
);
