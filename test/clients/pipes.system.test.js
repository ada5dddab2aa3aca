// `framewire receive -o -` into ffmpeg, and into readers that go away, through a shell's pipe.
import { expect, test } from 'vitest';
import { expectBars, ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { numberIn } from '../support/frames.js';
import { framewire, MAIN, scratch, socketPath, start, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';

const [WIDTH, HEIGHT] = [320, 180];
const PATTERN = ['-d', 'test', '-r', `${WIDTH}x${HEIGHT}`, '-F', 30, '--stride-align', 256];
const FFMPEG = 'ffmpeg -v error -xerror';

/** The pipeline fails if either side does. */
const pipe = (socket, flags, reader) =>
  start('bash', [
    '-o',
    'pipefail',
    '-c',
    `"$@" | ${reader}`,
    'bash',
    process.execPath,
    MAIN,
    'receive',
    socket,
    '-o',
    '-',
    '-t',
    0,
    '--queue',
    256,
    ...flags,
  ]).done;

function expectPattern({ code, stderr, bytes }, count) {
  const size = 3 * WIDTH * HEIGHT;
  expect([code, bytes.length], stderr).toEqual([0, count * size]);
  const pictures = Array.from({ length: count }, (_, index) => bytes.subarray(index * size, (index + 1) * size));
  const green = (picture) => picture.subarray(0, 3 * WIDTH).filter((_, at) => at % 3 === 1);
  const numbers = pictures.map((picture) => numberIn(green(picture), WIDTH));
  expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
  expectBars(pictures.at(-1), WIDTH, HEIGHT, 12);
}

function expectQuiet({ code, stderr }) {
  expect(code, stderr).toBe(0);
  expect(stderr).not.toMatch(/"level":"(warn|error)"|EPIPE|Error/);
}

const toRgb = (input) => `${FFMPEG} ${input} -i - -fps_mode passthrough -f rawvideo -pix_fmt rgb24 -`;

describeUnless(NO_FFMPEG, 'raw frames', () => {
  test.for([
    ['as they are', [], `-f rawvideo -pixel_format nv12 -video_size ${WIDTH}x${HEIGHT}`],
    ['as Y4M, with no options', ['--y4m'], ''],
  ])('reach ffmpeg %s, with nothing else in the pipe', async ([, flags, input]) => {
    const { socket } = await startHost(PATTERN);
    expectPattern(await pipe(socket, ['-f', 8, '--json', ...flags], toRgb(input)), 8);
  });

  test('tell ffprobe their size and rate as Y4M, and end quietly when it has seen enough', async () => {
    const { socket } = await startHost(PATTERN);
    const probe = 'ffprobe -v error -show_entries stream=width,height,pix_fmt,r_frame_rate -of csv -';
    const result = await pipe(socket, ['-f', 0, '--y4m'], probe);
    expectQuiet(result);
    expect(result.stdout).toBe('stream,320,180,yuv420p,30/1\n');
  });
});

describeUnless(NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'an encoded stream', () => {
  test.for([
    ['h264', [], ''],
    ['h265', [], ''],
    ['mjpeg', [], '-f mjpeg'],
    ['h264', ['--decode', '--y4m'], ''],
  ])('of %s %j reaches ffmpeg, though it is joined midway', async ([codec, flags, input]) => {
    const { socket } = await startHost([...PATTERN, '-e', '--codec', codec]);
    expectPattern(await pipe(socket, ['-f', 8, ...flags], toRgb(input)), 8);
  });

  test('ends quietly when ffmpeg has had enough', async () => {
    const { socket } = await startHost([...PATTERN, '-e', '--codec', 'h264']);
    const file = `${scratch()}/out.mp4`;
    expectQuiet(await pipe(socket, ['-f', 0], `${FFMPEG} -probesize 32 -f h264 -i - -frames:v 5 ${file}`));
    expect(ffmpeg('-i', file, '-f', 'rawvideo', '-pix_fmt', 'gray', '-').length).toBe(5 * WIDTH * HEIGHT);
  });
});

test.for(['head -c 100', 'true'])('a pipe into "%s" ends the command quietly, and with -q silently', async (reader) => {
  const { socket } = await startHost(PATTERN);
  expectQuiet(await pipe(socket, ['-f', 0], reader));
  expect(await pipe(socket, ['-f', 0, '-q'], reader)).toMatchObject({ code: 0, stderr: '' });
});

test('--y4m without an output is refused', async () => {
  const { code, log } = await framewire(['receive', socketPath(), '--y4m']).done;
  expect([code, log]).toEqual([2, expect.stringMatching(/Add -o/)]);
});
