// `stream --zmq`, with pyzmq at the other end.
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, pixelsOf } from '../support/ffmpeg.js';
import { numberIn } from '../support/frames.js';
import { eventually, framewire, ROOT, scratch, socketPath, start } from '../support/processes.js';
import { describeUnless, PYTHON } from '../support/tools.js';
import { headersOf, nodeOf, nodesOf, noPyzmq, PATTERN, pyzmq, startPublisher } from './support.js';

const FRAME_BYTES = 320 * 180 * 1.5;
const numbersIn = (pixels) =>
  Array.from({ length: pixels.length / FRAME_BYTES }, (_, index) => numberIn(pixels, 320, index * FRAME_BYTES));
const residentBytes = (pid) => 1024 * /RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1];

/** Reads a raw frame now and then, and prints its sequence and the two strips of the test pattern. */
const SLOW_READER = `
import json, sys, time, zmq
socket = zmq.Context().socket(zmq.SUB)
socket.rcvhwm = 1
socket.connect(sys.argv[1])
socket.subscribe("camera/raw")
while True:
    _, text, pixels = socket.recv_multipart()
    header = json.loads(text)
    strips = [pixels[row * 1280:][:1280].hex() for row in (0, 719)]
    print(json.dumps({"sequence": header["sequence"], "strips": strips}), flush=True)
    time.sleep(0.06)`;

describeUnless(noPyzmq() ?? NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'publishing by ZeroMQ', () => {
  test.each([
    ['video', 'H264', 'h264', 'tcp'],
    ['jpeg', 'MJPG', 'mjpeg', 'tcp'],
    ['raw', 'NV12', 'raw', 'ipc'],
  ])('camera/%s has the pictures that its headers name', async (payload, format, extension, transport) => {
    const directory = scratch();
    const endpoint = transport === 'ipc' ? `ipc://${directory}/z` : '0';
    const host = await startPublisher(['--zmq', endpoint, '--stride-align', 256]);
    const file = `${directory}/out.${extension}`;
    const headers = headersOf(await pyzmq(host.endpoint, `camera/${payload}`, '--frames', 12, '--output', file).done);
    expect(headers[0]).toMatchObject({ topic: `camera/${payload}`, width: 320, height: 180, format, keyframe: true });
    expect(headers[0]).toMatchObject({ rate: { numerator: 30, denominator: 1 }, colorimetry: { matrix: 'bt601' } });
    expect(headers[0].timestamp).toBeLessThan(Number(process.hrtime.bigint()));
    expect(Math.abs(headers[0].unix_time - Date.now() / 1000)).toBeLessThan(120);
    const pixels = payload === 'raw' ? readFileSync(file) : await pixelsOf(file, 'nv12');
    expect(numbersIn(pixels)).toEqual(headers.map(({ sequence }) => sequence));
  });

  test('nothing is encoded but for a subscriber, and metadata needs no encoder', async () => {
    const host = await startPublisher();
    const encoders = async () => (await nodesOf(host.socket)).filter(({ type }) => type === 'encode');
    const meta = headersOf(await pyzmq(host.endpoint, 'camera/meta', '--frames', 5).done);
    expect(meta[4]).toMatchObject({ format: 'NV12', width: 320, bytes: 0, sequence: meta[0].sequence + 4 });
    expect(await encoders()).toEqual([]);

    const viewers = [pyzmq(host.endpoint, ''), pyzmq(host.endpoint, 'camera/video')];
    await Promise.all(viewers.map((viewer) => viewer.says(/H264/, 3)));
    expect(await encoders()).toMatchObject([{ state: 'running' }]);
    await viewers[1].stop();
    await viewers[0].says(/H264/, headersOf(viewers[0]).length + 10);
    expect(new Set(headersOf(await viewers[0].stop()).map(({ topic }) => topic))).toEqual(new Set(['camera/video']));
    await eventually(async () => expect(await encoders()).toMatchObject([{ state: 'idle' }]));
    expect(await nodeOf(host.socket, 'zmq')).toMatchObject({ state: 'idle' });
  });

  test('each new subscriber gets a keyframe of its own, however far off the next one is', async () => {
    const host = await startPublisher(['--encode', '--gop', 100_000]);
    await pyzmq(host.endpoint).says(/H264/, 10);
    const file = `${scratch()}/late.h264`;
    await pyzmq(host.endpoint, 'camera/video', '--frames', 5, '--output', file).done;
    expect(numbersIn(await pixelsOf(file, 'nv12'))).toHaveLength(5);
  });

  test('a subscriber at a sixth of the rate gets whole frames, and holds no buffer and little memory', async () => {
    const host = await startPublisher([], ['-d', 'test', '-r', '720p', '-F', 100]);
    const reader = start(PYTHON, ['-c', SLOW_READER, host.endpoint]);
    const sent = (count) =>
      eventually(async () => expect((await nodeOf(host.socket, 'zmq')).frames).toBeGreaterThan(count));
    await sent(150);
    const before = residentBytes(host.pid);
    // 600 MiB more.
    await sent(605);
    expect(residentBytes(host.pid) - before).toBeLessThan(150 * 2 ** 20);
    expect((await nodeOf(host.socket, 'source')).buffers).toBeLessThan(10);
    const received = headersOf(await reader.stop());
    expect(received.length).toBeGreaterThan(5);
    for (const { sequence, strips } of received)
      expect(strips.map((hex) => numberIn(Buffer.from(hex, 'hex'), 1280))).toEqual([sequence, sequence]);
  }, 180_000);

  test('a stock proxy joins many cameras to many readers', async () => {
    const proxy = start(PYTHON, [`${ROOT}examples/zmq_proxy.py`, 'tcp://127.0.0.1:*', 'tcp://127.0.0.1:*']);
    const [, inward, outward] = await proxy.says(/connect to (\S+) and readers to (\S+)/);
    const camera = (name, size) =>
      startPublisher(['--zmq-connect', inward, '--zmq-name', name, '-e', '--gop', 100_000], ['-d', 'test', '-r', size]);
    const [door, yard, idle] = await Promise.all([
      camera('door', '320x180'),
      camera('yard', '160x90'),
      camera('x', '64x64'),
    ]);
    const first = pyzmq(outward, 'door/video');
    await first.says(/H264/, 3);
    // The proxy tells the camera nothing of this one.
    const second = pyzmq(outward, 'door/video', '--frames', 3);
    const ours = framewire(['receive', `zmq+${outward}/yard`, '-f', 5, '-t', 0, '--decode', '--json']);
    expect(headersOf(await second.done)[0]).toMatchObject({ topic: 'door/video', width: 320, keyframe: true });
    expect((await ours.done).json).toMatchObject({ frames_processed: 5, width: 160, format: 'NV12' });
    expect(await nodeOf(idle.socket, 'zmq-proxy')).toMatchObject({ frames: 0 });
    await first.stop();
    await Promise.all([door, yard].map((host) => host.says(/has no subscriber left/)));
  });

  test('--zmq-payloads offers only those, and the first is what the empty topic starts', async () => {
    const host = await startPublisher(['--zmq-payloads', 'jpeg,meta', '--zmq-name', 'site/door']);
    const file = `${scratch()}/a.jpg`;
    const [header] = headersOf(await pyzmq(host.endpoint, '', '--frames', 1, '--output', file).done);
    expect(header.topic).toBe('site/door/jpeg');
    await ffmpeg('-i', file, '-f', 'null', '-');
    expect((await nodeOf(host.socket, 'zmq')).topics.map(({ topic }) => topic)).toEqual([
      'site/door/jpeg',
      'site/door/meta',
    ]);
  });
});

const refusal = (...args) => framewire(['stream', socketPath(), ...PATTERN, ...args]).done;

test.each([
  [['--zmq', 'tcp://0.0.0.0:0'], /Other machines could watch.*--insecure/],
  [['--zmq', 'camera'], /not a ZeroMQ endpoint/],
  [['--zmq', 0, '--zmq-name', 'a b'], /cannot name a ZeroMQ stream/],
  [['--zmq', 0, '--zmq-payloads', 'png'], /video, jpeg, raw, meta/],
  [['--zmq', 0, '--zmq-key', '/nowhere'], /Cannot use the key file/],
  [['--zmq-name', 'door'], /need --zmq/],
])('stream %j is a mistake', async (args, why) => {
  const { code, log } = await refusal(...args);
  expect([code, log]).toEqual([2, expect.stringMatching(why)]);
});

test('an endpoint that is taken, or a file in its place, is left alone', async () => {
  const [path, file] = [`${scratch()}/z`, `${scratch()}/notes`];
  writeFileSync(file, 'mine');
  const host = await startPublisher(['--zmq', 0, '--zmq', `ipc://${path}`]);
  expect(statSync(path).mode & 0o777).toBe(0o660);
  const results = await Promise.all(
    [host.endpoint, `ipc://${path}`, `ipc://${file}`].map((at) => refusal('--zmq', at)),
  );
  const inUse = { code: 5, log: expect.stringMatching(/another process is using it/) };
  expect(results.map(({ code, log }) => ({ code, log }))).toEqual([
    inUse,
    inUse,
    { code: 5, log: expect.stringMatching(/left alone/) },
  ]);
  expect(readFileSync(file, 'utf8')).toBe('mine');

  await host.stop('SIGKILL');
  expect((await (await startPublisher(['--zmq', `ipc://${path}`])).stop()).code).toBe(0);
  expect(existsSync(path)).toBe(false);
});
