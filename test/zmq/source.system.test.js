// A ZeroMQ publisher as a source.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, pixelsOf } from '../support/ffmpeg.js';
import { digest, join, numberIn, packed, take } from '../support/frames.js';
import { framewire, scratch, socketPath, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { barePublisher, follow, Happenings, PATTERN, startPublisher } from './support.js';

/** Sends a grey picture that is filled with its sequence number. */
function send(far, sequence, { width = 6, height = 2, ...more } = {}) {
  const header = { sequence, timestamp: process.hrtime.bigint(), width, height, format: 'GREY', keyframe: true };
  far.send('camera/raw', { ...header, ...more }, Buffer.alloc(width * height, sequence));
}

async function started(query = '?max-lag=0', flags = []) {
  const far = await barePublisher();
  const near = follow(`${far.url}/raw${query}`, flags);
  await far.next('subscribe');
  send(far, 0);
  await near.next('frame');
  return { far, near };
}

/** A source that has had one keyframe, with real pictures for its publisher to send. */
async function video() {
  const real = await join((await startHost([...PATTERN, '--encode', '--gop', 100_000])).socket);
  const frames = [];
  while (frames.length < 2 || frames.at(-1).keyframe) {
    frames.push(
      ...(await take(real, 1, (frame) => ({
        keyframe: frame.keyframe,
        data: frame.read(({ planes }) => Buffer.from(planes[0])),
      }))),
    );
  }
  real.close();
  const [key, delta] = frames.slice(-2).map(({ data }) => data);

  const far = await barePublisher();
  const near = follow(`${far.url}?max-lag=0`);
  const header = { timestamp: 1, width: 320, height: 180, format: 'H264' };
  const post = (sequence, payload) => far.send('camera/video', { ...header, sequence }, payload);
  await far.next('subscribe');
  post(0, key);
  // The consumer that joins asks for one.
  await Promise.all([near.next('frame'), far.next('keyframe')]);
  return { far, near, key, delta, post };
}

describe('from a plain publisher', () => {
  test('it follows a change of format, counts gaps, and passes over what is not a frame', async () => {
    const { far, near } = await started(undefined, ['--stride-align', 64]);
    far.send('camera/raw', { sequence: 1 }, 'x');
    far.send('camera/raw/other', {}, 'x');
    send(far, 4, { width: 10 });
    const frame = await near.next('frame');
    expect([frame.sourceSequence, frame.planes[0].stride, packed(frame)]).toEqual([4, 64, Buffer.alloc(20, 4)]);
    expect(near.all).toContainEqual(['format', expect.objectContaining({ width: 10 })]);
    await near.relay.says(/not a frame: width must be/);
    expect(await near.status()).toMatchObject({ frames: 2, dropped: 3, copies: 2 });
  });

  test('a frame that comes late is dropped with all behind it, by connecting again', async () => {
    const { far, near } = await started('');
    // Otherwise the relay could connect again between two of these, and rightly take the rest as new.
    near.relay.process.kill('SIGSTOP');
    for (const sequence of [1, 2, 3]) send(far, sequence, { published: 1 });
    near.relay.process.kill('SIGCONT');
    await near.relay.says(/ms behind .* skipped to live/);
    await far.next('subscribe');
    send(far, 9);
    expect((await near.next('frame')).sourceSequence).toBe(9);
  });

  test("capture times are on this machine's clock, and never go back", async () => {
    const before = process.hrtime.bigint();
    const { far, near } = await started();
    const times = [];
    for (const [sequence, timestamp] of [2n ** 61n, 5n, 4n].entries()) {
      send(far, sequence + 1, { timestamp, clock: 'far' });
      times.push((await near.next('frame')).timestamp);
    }
    const all = [before, ...times, process.hrtime.bigint()];
    expect(all.slice(1).map((time, at) => time > all[at])).toEqual([true, true, true, true]);
  });

  test('silence is a loss, and past the limit the end', async () => {
    const { near } = await started(undefined, ['--stall-timeout', '300ms', '--lost-timeout', 3]);
    expect(await near.next('lost')).toMatch(/No frame has come for 300 ms/);
    const { code, log } = await near.relay.done;
    expect([code, log]).toEqual([6, expect.stringMatching(/No frame came from camera\/raw/)]);
  });

  test('a slow reader is given recent frames, and the rest are counted', async () => {
    // One such frame is more than a pipe holds, so `receive` is stuck in writing the first until the test reads on.
    const large = { width: 2048, height: 1024 };
    const far = await barePublisher();
    const reader = framewire(['receive', `${far.url}/raw`, '--queue', 3, '-f', 4, '-t', 0, '-o', '-', '--json']);
    const { stdout } = reader.process;
    await far.next('subscribe');
    send(far, 0, large);
    await once(stdout, 'data');
    stdout.pause();
    for (let sequence = 1; sequence <= 12; sequence++) send(far, sequence, large);
    // The warning shows that all have arrived, and the loss that all have been queued.
    far.send('camera/raw', {}, 'x');
    await reader.says(/not a frame/);
    far.close();
    await reader.says(/^Lost /);
    stdout.resume();
    const { bytes, stderr } = await reader.done;
    expect([0, 1, 2, 3].map((index) => bytes[index * large.width * large.height])).toEqual([0, 10, 11, 12]);
    expect(JSON.parse(stderr.match(/^\{"frames_processed.*/m))).toMatchObject({
      frames_processed: 4,
      dropped_frames: 9,
    });
  });
});

describe('on the command line', () => {
  test('receive says what is wrong when no frame comes', async () => {
    const absent = await framewire(['receive', `zmq+ipc://${scratch()}/z`, '-t', '200ms']).done;
    expect([absent.code, absent.log]).toEqual([5, expect.stringMatching(/Nothing answers there/)]);
    const unmarked = await framewire(['stream', socketPath(), '-d', 'tcp://127.0.0.1:1']).done;
    expect([unmarked.code, unmarked.log]).toEqual([2, expect.stringMatching(/zmq\+tcp/)]);
  });

  test('stream waits for its publisher, and a signal ends that', async () => {
    const relay = framewire(['stream', socketPath(), '-d', `zmq+ipc://${scratch()}/z`]);
    await relay.says(/Waiting for camera\/video/);
    expect((await relay.stop()).code).toBe(0);
  });

  test('a second host shares the stream, through a restart of either side', async () => {
    const endpoint = `ipc://${scratch()}/z`;
    const camera = await startPublisher(['--zmq', endpoint]);
    const source = ['-d', `zmq+${endpoint}?topic=raw`];
    const relay = await startHost(source);
    const client = await join(relay.socket, { hold: 3 });
    const seen = new Happenings();
    for (const kind of ['lost', 'back', 'reconnect']) client.on(kind, () => seen.note(kind));
    const look = (frame) => [frame.width, numberIn(packed(frame), frame.width) - frame.sourceSequence];
    const held = await client.next();
    const before = digest(held);

    await camera.stop('SIGKILL');
    await startPublisher(['--zmq', endpoint], ['-d', 'test', '-r', '640x360']);
    // Frames of the first camera may still be on their way.
    for (let width = 320; width === 320;) {
      const [looked] = await take(client, 1, look);
      expect([
        [320, 0],
        [640, 0],
      ]).toContainEqual(looked);
      [width] = looked;
    }
    await Promise.all([seen.next('lost'), seen.next('back')]);

    await relay.stop('SIGKILL');
    await startHost(source, { socket: relay.socket });
    expect(await take(client, 5, look)).toEqual(Array(5).fill([640, 0]));
    await seen.next('reconnect');
    expect(digest(held)).toBe(before);
  });
});

describeUnless(NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'encoded video from a publisher', () => {
  const numbersIn = (pixels) =>
    Array.from({ length: pixels.length / 86_400 }, (_, index) => numberIn(pixels, 320, index * 86_400));
  const rising = (numbers) => numbers.every((number, at) => at === 0 || number > numbers[at - 1]);

  test('record and snapshot take it, with -d or --ipc', async () => {
    const [host, directory] = [await startPublisher(), scratch()];
    const runs = await Promise.all([
      framewire(['record', `${directory}/a.mp4`, '-d', host.url, '-f', 20, '--timeout', 0]).done,
      framewire(['record', `${directory}/b.mp4`, '--ipc', `${host.url}/raw`, '-f', 20, '--timeout', 0]).done,
      framewire(['snapshot', `${directory}/c.png`, '--ipc', host.url, '--timeout', 0]).done,
    ]);
    expect(runs.map(({ code }) => code)).toEqual([0, 0, 0]);
    expect(runs[0].log).toMatch(/not encoded again/);
    for (const name of ['a.mp4', 'b.mp4']) {
      const numbers = numbersIn(await pixelsOf(`${directory}/${name}`, 'nv12'));
      expect([numbers.length > 5, rising(numbers)]).toEqual([true, true]);
    }
    expect(readFileSync(`${directory}/c.png`).toString('latin1', 1, 4)).toBe('PNG');
  });

  test("a relay passes on its consumers' need of a keyframe, and decodes if a raw format is asked for", async () => {
    const host = await startPublisher(['--encode', '--gop', 100_000]);
    const relays = await Promise.all([[], ['--format', 'NV12']].map((more) => startHost(['-d', host.url, ...more])));
    await take(await join(relays[0].socket), 10);
    expect(await take(await join(relays[0].socket), 1, (frame) => [frame.format, frame.keyframe])).toEqual([
      ['H264', true],
    ]);
    const look = (frame) => [frame.format, numberIn(packed(frame), 320) - frame.sourceSequence];
    expect(await take(await join(relays[1].socket), 3, look)).toEqual(Array(3).fill(['NV12', 0]));
  });

  /** Posts frames that are no keyframes, from `sequence` on, until one is asked for. Resolves to the next number. */
  async function untilAsked({ far, delta, post }, sequence) {
    post(sequence++, delta);
    const camera = setInterval(() => post(sequence++, delta), 20);
    onTestFinished(() => clearInterval(camera));
    await far.next('keyframe');
    clearInterval(camera);
    return sequence;
  }

  test('after a gap it asks for a keyframe, and gives nothing until one comes', async () => {
    const stream = await video();
    const { near, key, delta, post } = stream;
    const next = await untilAsked(stream, 2);
    [delta, key, delta].forEach((payload, at) => post(next + at, payload));
    expect([await near.next('frame'), await near.next('frame')]).toMatchObject([
      { sourceSequence: next + 1, keyframe: true },
      { sourceSequence: next + 2, keyframe: false },
    ]);
    expect((await near.status()).dropped).toBe(next);
  });

  test('a request for a keyframe that follows hard on another is not lost', async () => {
    const stream = await video();
    const { near, key, post } = stream;
    await join(near.socket);
    const next = await untilAsked(stream, 1);
    post(next, key);
    while (!(await near.next('frame')).keyframe);
    const late = await join(near.socket);
    const last = await untilAsked(stream, next + 1);
    post(last, key);
    expect(await take(late, 1, (frame) => frame.sourceSequence)).toEqual([last]);
  });
});
