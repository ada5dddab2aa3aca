// status and ctl: bitrate, keyframes, recordings, event clips, and who may.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { FramePool, sendCommand } from 'framewire';
import { defineNode } from 'framewire/graph';
import { expect, test } from 'vitest';
import { ask } from '../released/conversations.js';
import { documentOf, typeOf } from '../released/messages.js';
import { NO_FFMPEG, NO_SOFTWARE_CODECS, pixelsOf, probe } from '../support/ffmpeg.js';
import { join, publisher, take, withCode } from '../support/frames.js';
import { eventually, framewire, ROOT, scratch, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { hello } from '../support/wire.js';
import { CAMERA, save, socket, startDaemon, startGraph } from './support.js';

/** From docs/protocol.md: a HELLO's role, and a REFUSED's code. */
const [COMMAND_ROLE, ACCESS_DENIED] = [2, 2];

const RAW = { camera: CAMERA, raw: socket('camera') };
const video = { type: 'encode', input: 'camera', bitrate: '1M', gop: 100_000 };

test('status shows the whole graph through any socket, and needs no name for the default', async () => {
  const [directory, env] = [scratch(), { XDG_RUNTIME_DIR: scratch() }];
  const file = save({ nodes: { ...RAW, more: socket('camera', 'more') } }, directory);
  await framewire(['run', file], { env }).says(/^Running/);
  await take(await join(`${directory}/more.sock`, { name: 'reader' }), 3);
  for (const where of [[], [`${directory}/camera.sock`]]) {
    const { stdout } = await framewire(['status', ...where, '-t', 0], { env }).done;
    expect(stdout).toMatch(/^camera +source +running +128x64 NV12 +[\d.]+ +[\d.]+ ms +0 +0 +memfd$/m);
    expect(stdout).toMatch(/^├─ raw +socket +idle.*\n└─ more +socket +running/m);
    expect(stdout).toMatch(/^reader .* more$/m);
  }
  // A second daemon of the same user gets a control socket of its own.
  const second = scratch();
  await framewire(['run', save({ nodes: RAW }, second)], { env }).says(/^Running/);
  expect(await sendCommand(`${second}/camera.sock`, { command: 'reload' })).toEqual({
    added: [],
    changed: [],
    removed: [],
  });
});

test('control has a socket of its own, for its user alone', async () => {
  const { directory } = await startGraph(RAW);
  const modes = ['control', 'camera'].map((name) => statSync(`${directory}/${name}.sock`).mode & 0o777);
  expect(modes).toEqual([0o600, 0o660]);
  async function send(name, text) {
    const bytes = Buffer.concat([hello(), Buffer.from(text)]);
    bytes.writeUInt8(COMMAND_ROLE, 10);
    return (await ask(`${directory}/${name}.sock`, { bytes }))[0];
  }
  const refusal = await send('camera', '{"command":"reload"}');
  expect([typeOf(refusal), refusal.bytes.readUInt32LE(4)]).toEqual(['REFUSED', ACCESS_DENIED]);
  expect(refusal.bytes.toString('utf8', 12)).toMatch(/for watching/);
  for (const text of ['', '{', 'null', '{"command":1}', '{"command":"a","args":[]}', '{"command":"constructor"}']) {
    expect(documentOf(await send('control', text)).error.code, text).toBe('INVALID_ARGUMENT');
  }
  await expect(join(`${directory}/control.sock`)).rejects.toEqual(withCode('REFUSED', /for control/));
  await expect(sendCommand(`${directory}/control.sock`, { command: 'x'.repeat(4000) })).rejects.toThrow(/4000 bytes/);
  await expect(sendCommand((await publisher()).socket, { command: 'keyframe' })).rejects.toThrow(/takes no commands/);
});

test.for([
  [['keyframe'], /No node takes "keyframe". That needs an encode node/],
  [['get'], /needs a source that is a camera/],
  [['keyframe', '-n', 'nope'], /There is no node "nope". The nodes are: camera, raw/],
  [['record', 'pause'], /takes start or stop/],
  [['bitrate'], /Expected: framewire ctl bitrate RATE/],
  [['dance'], /There is no action "dance"/],
])('ctl %j says what is wrong', async ([words, message]) => {
  const { directory } = await startGraph(RAW);
  const { code, log } = await framewire(['ctl', `${directory}/control.sock`, ...words]).done;
  expect([code, log]).toEqual([2, expect.stringMatching(message)]);
});

describeUnless(NO_SOFTWARE_CODECS ?? NO_FFMPEG, 'with an encoder', () => {
  /** A source whose frames the test makes, 100 ms of capture time apart. Each is as bright as its number. */
  async function stepped(nodes) {
    const pool = await FramePool.create({
      width: 128,
      height: 64,
      format: 'NV12',
      fps: 10,
      colorimetry: { range: 'limited' },
    });
    let emit;
    const open = (context) => ((emit = context.emit), { description: pool.description, close: () => pool.close() });
    const modules = { steps: defineNode({ takes: 'nothing', gives: true, open }) };
    const running = await startGraph({ camera: { type: 'custom', module: 'steps' }, ...nodes }, { modules });
    let count = 0;
    async function step(frames, paint = (plane) => plane.fill(16 + 2 * count)) {
      for (const end = count + frames; count < end; count++) {
        const frame = await pool.acquire();
        frame.write(({ planes }) => (paint(planes[0]), planes[1].fill(128)));
        frame.set({ timestamp: BigInt(count + 1) * 100_000_000n });
        const before = running.node('video').frames;
        emit(frame);
        frame.release();
        await running.until('video', (node) => expect(node.frames).toBe(before + 1));
      }
    }
    return { ...running, step };
  }
  const numbersIn = (file) =>
    [...pixelsOf(file, 'yuv420p')].filter((_, at) => at % (128 * 96) === 0).map((luma) => Math.round((luma - 16) / 2));
  const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);

  test('stream takes ctl keyframe', async () => {
    const host = await startHost(['-d', 'test', '-r', '128x64', '-e', '--gop', 100_000]);
    const client = await join(host.socket, { queue: 256 });
    await take(client, 2);
    expect((await framewire(['ctl', host.socket, 'keyframe', '-t', 0]).done).code).toBe(0);
    while (!(await take(client, 1, ({ keyframe }) => keyframe))[0]);
  });

  test('ctl bitrate changes what is spent', async () => {
    const { directory, step, node } = await stepped({
      video: { ...video, bitrate: '2M', rateControl: 'cbr' },
      out: socket('video'),
    });
    await join(`${directory}/video.sock`);
    await eventually(() => expect(node('video').state).toBe('running'));
    let seed = 1;
    const noise = (plane) => plane.forEach((_, at) => (plane[at] = (seed = (seed * 48_271) % 2_147_483_647) >> 8));
    const spent = async () => {
      await step(15, noise);
      const { bytes } = node('video');
      await step(10, noise);
      return node('video').bytes - bytes;
    };
    const before = await spent();
    const { json } = await framewire(['ctl', `${directory}/video.sock`, 'bitrate', '100k', '--json', '-t', 0]).done;
    expect([json, node('video').bitrate]).toEqual([{ bitrate: 100_000 }, 100_000]);
    expect(await spent()).toBeLessThan(before / 4);
  });

  test('a recording starts and stops, never replaces a file, and costs nothing in between', async () => {
    const disk = { type: 'record', input: 'video', path: 'a.mp4', autostart: false };
    const daemon = await startDaemon({ nodes: { ...RAW, video, disk } });
    for (const name of ['a.mp4', 'a_001.mp4']) {
      const file = `${daemon.directory}/${name}`;
      expect((await daemon.ctl('record', 'start')).json.recording).toBe(true);
      await daemon.says(`Recording to ${file}`);
      expect((await daemon.ctl('record', 'stop')).json).toEqual({ recording: false, file });
      expect(probe(file, { uneven: true }).frames).toBeGreaterThan(0);
      const { json } = await framewire(['status', `${daemon.directory}/camera.sock`, '--json', '-t', 0]).done;
      expect(json.nodes.find(({ id }) => id === 'video').state).toBe('idle');
    }
  });

  test('an event clip has the seconds before its trigger, and a second trigger prolongs it', async () => {
    const clips = { path: 'events/e.mp4', before: '2s', after: '1h' };
    const disk = { type: 'record', input: 'video', path: 'a.mp4', autostart: false, clips };
    const { graph, directory, step } = await stepped({ video: { ...video, gop: 10 }, disk });
    await step(55);
    const { json } = await framewire(['ctl', `${directory}/control.sock`, 'clip', '--json', '-t', 0]).done;
    await step(5);
    expect(await graph.command({ command: 'clip' })).toEqual(json);
    await step(5);
    await graph.close();
    // Frame 54 less two seconds is frame 34, and the keyframe before that is 30.
    expect([probe(json.file).duration, numbersIn(json.file)]).toEqual([3.5, range(30, 65)]);
    expect(readdirSync(`${directory}/events`)).toHaveLength(1);
  });

  test('a clip ends by itself, beside the recording', async () => {
    const { graph, directory, step, until } = await stepped({
      video,
      disk: { type: 'record', input: 'video', path: 'a.mp4' },
    });
    await step(8);
    const { file } = await graph.command({ command: 'clip', args: { after: 0 } });
    await step(4);
    await until('disk', ({ clips }) => expect(clips).toBe(1));
    await graph.close();
    expect([numbersIn(file), numbersIn(`${directory}/a.mp4`)]).toEqual([range(0, 8), range(0, 12)]);
  });

  test('the example node, compiled as its comment says, saves a clip when the picture moves', async () => {
    const directory = scratch();
    mkdirSync(`${directory}/node_modules`);
    symlinkSync(ROOT, `${directory}/node_modules/framewire`);
    symlinkSync(`${ROOT}node_modules/@types`, `${directory}/node_modules/@types`);
    writeFileSync(`${directory}/package.json`, '{ "type": "module" }');
    execFileSync('cp', [`${ROOT}examples/motion-node.ts`, directory]);
    const flags = '--strict --module nodenext --target esnext --skipLibCheck motion-node.ts'.split(' ');
    execFileSync(`${ROOT}node_modules/.bin/tsc`, flags, { cwd: directory });

    const grey = { type: 'transform', input: 'camera', format: 'GREY', fps: 10 };
    const motion = { type: 'custom', module: 'motion-node.js', input: 'grey', options: { threshold: 255 } };
    const disk = { type: 'record', input: 'video', path: 'a.mp4', autostart: false, clips: {} };
    const nodes = { camera: CAMERA, grey, motion, video, disk };
    const wrong = save({ nodes: { ...nodes, motion: { ...motion, options: { threshold: 0 } } } }, directory);
    expect((await framewire(['check', wrong]).done).log).toMatch(/c\.json:\d+:\d+: nodes\.motion: threshold is/);
    const daemon = await startDaemon({ nodes }, { directory });
    expect((await daemon.ctl('send', 'threshold', '{"value":0.01}')).json).toEqual({ threshold: 0.01 });
    const [, file] = await daemon.says(/Recording to (.*event-.*)/);
    await daemon.stop();
    expect(probe(file, { uneven: true }).width).toBe(128);
  });
});
