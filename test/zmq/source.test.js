// A ZeroMQ publisher as a source.
import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { RemoteReader } from '../../dist/cli/remote-reader.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, pixelsOf } from '../support/ffmpeg.js';
import { digest, join, numberIn, packed, take, withCode } from '../support/frames.js';
import { eventually, framewire, scratch, socketPath, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { barePublisher, follow, Happenings, startPublisher } from './support.js';

/** Sends a grey picture that is filled with its sequence number. */
function send({ publisher }, sequence, { width = 6, ...more } = {}) {
  const header = { sequence, timestamp: process.hrtime.bigint(), width, height: 2, format: 'GREY', keyframe: true };
  publisher.send('camera/raw', { ...header, ...more }, Buffer.alloc(width * 2, sequence));
}

async function started(query = '?max-lag=0', options = {}) {
  const far = await barePublisher();
  const near = follow(`${far.url}/raw${query}`, options);
  await far.next('subscribe');
  send(far, 0);
  await near.next('frame');
  return { far, near, source: await near.opened };
}

/** A source that has had one keyframe, with real pictures for its publisher to send. */
async function video() {
  const real = follow(`${(await startPublisher(['--encode', '--gop', 100_000])).url}?max-lag=0`);
  const frames = [await real.next('frame')];
  while (frames.length < 2 || frames.at(-1).keyframe) frames.push(await real.next('frame'));
  const [key, delta] = frames.slice(-2).map((frame) => frame.read(({ planes }) => Buffer.from(planes[0])));

  const far = await barePublisher();
  const near = follow(`${far.url}?max-lag=0`);
  const header = { timestamp: 1, width: 320, height: 180, format: 'H264' };
  const post = (sequence, payload) => far.publisher.send('camera/video', { ...header, sequence }, payload);
  await far.next('subscribe');
  post(0, key);
  await near.next('frame');
  return { far, near, key, delta, post };
}

describe('in this process', () => {
  test('it follows a change of format, counts gaps, and passes over what is not a frame', async () => {
    const { far, near, source } = await started(undefined, { strideAlignment: 64 });
    far.publisher.send('camera/raw', { sequence: 1 }, 'x');
    far.publisher.send('camera/raw/other', {}, 'x');
    send(far, 4, { width: 10 });
    const frame = await near.next('frame');
    expect([frame.sourceSequence, frame.planes[0].stride, packed(frame)]).toEqual([4, 64, Buffer.alloc(20, 4)]);
    expect(await near.next('format')).toMatchObject({ width: 10 });
    expect(await near.next('warn')).toMatch(/not a frame: width must be/);
    expect(source.status()).toMatchObject({ frames: 2, dropped: 3, copies: 2 });
  });

  test('a frame that comes late is dropped with all behind it, by connecting again', async () => {
    const { far, near } = await started('');
    for (const sequence of [1, 2, 3]) send(far, sequence, { published: 1 });
    expect(await near.next('warn')).toMatch(/ms behind .* skipped to live/);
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
    const { near } = await started(undefined, { stallTimeout: 300, lostTimeout: 1 });
    expect(await near.next('lost')).toMatch(/No frame has come for 300 ms/);
    expect(await near.next('end')).toEqual(withCode('TIMEOUT', /camera\/raw/));
  });

  test('a slow reader is given recent frames, and the rest are counted', async () => {
    const far = await barePublisher();
    const options = { mode: 'queue', queue: 3, timeout: Infinity, signal: new AbortController().signal };
    const opening = RemoteReader.open(`${far.url}/raw`, options, new Happenings().log);
    await far.next('subscribe');
    send(far, 0);
    const reader = await opening;
    onTestFinished(() => reader[Symbol.dispose]());
    for (let sequence = 1; sequence <= 12; sequence++) {
      send(far, sequence);
      await eventually(() => expect(reader.skipped).toBe(Math.max(0, sequence - 2)));
    }
    const next = () => reader.next({});
    expect(await take({ next }, 3, (frame) => frame.sourceSequence)).toEqual([10, 11, 12]);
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
    await eventually(async () => expect(await take(client, 1, look)).toEqual([[640, 0]]));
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

  test('after a gap it asks for a keyframe, and gives nothing until one comes', async () => {
    const { far, near, key, delta, post } = await video();
    post(2, delta);
    await far.next('keyframe');
    [delta, key, delta].forEach((payload, at) => post(3 + at, payload));
    expect([await near.next('frame'), await near.next('frame')]).toMatchObject([
      { sourceSequence: 4, keyframe: true },
      { sourceSequence: 5, keyframe: false },
    ]);
    expect((await near.opened).status().dropped).toBe(3);
  });

  test('a request for a keyframe that follows hard on another is not lost', async () => {
    const { far, near, key, delta, post } = await video();
    const source = await near.opened;
    source.requestKeyframe();
    post(1, key);
    await near.next('frame');
    source.requestKeyframe();
    let sequence = 2;
    const camera = setInterval(() => post(sequence++, delta), 20);
    onTestFinished(() => clearInterval(camera));
    expect(await far.next('keyframe')).not.toBe(await far.next('keyframe'));
  });
});
