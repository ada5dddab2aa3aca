// The commands that read frames are graphs: they take any source, and lose nothing in an unpaced run.
import { execFileSync } from 'node:child_process';
import { closeSync, existsSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { dial } from '../rtsp/support.js';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS } from '../support/ffmpeg.js';
import { join, publisher, take } from '../support/frames.js';
import { eventually, framewire, ROOT, scratch, socketPath, startHost } from '../support/processes.js';
import { describeUnless } from '../support/tools.js';
import { CAMERA, save, socket, startDaemon, startGraph } from './support.js';

const FRAMES = 120;
const ALL = Array.from({ length: FRAMES }, (_, index) => index);
const MODEL = ['--model', `${ROOT}examples/vision-runtime.yaml`, '--runtime', `${ROOT}examples/vision-runtime.js`];
const linesOf = ({ stdout }) => stdout.split('\n').slice(0, -1).map(JSON.parse);

function clip(name = 'clip.y4m', ...options) {
  const file = `${scratch()}/${name}`;
  ffmpeg('-f', 'lavfi', '-i', 'testsrc2=s=320x180:r=30', '-frames:v', FRAMES, '-pix_fmt', 'yuv420p', ...options, file);
  return file;
}

describeUnless(NO_FFMPEG ?? NO_SOFTWARE_CODECS, 'an unpaced run', () => {
  test.each([[['tags', 'detect']], [['rings', 'detect']], [['detect', ...MODEL]]])(
    '%j has results for every frame of a host',
    async (command) => {
      const host = await startHost(['-d', clip(), '--unpaced', '--wait-for', 1]);
      const reader = await framewire([...command, host.socket]).done;
      expect([reader.code, linesOf(reader).map(({ sequence }) => sequence)]).toEqual([0, ALL]);
    },
  );

  test('stays whole through a decoder with B-frames and a second host', async () => {
    const first = await startHost(['-d', clip('clip.mp4', '-bf', 3), '--unpaced', '--wait-for', 1]);
    const second = await startHost(['-d', `socket:${first.socket}`, '--wait-for', 1]);
    const reader = await framewire(['tags', 'detect', second.socket]).done;
    expect([reader.code, linesOf(reader).length]).toEqual([0, FRAMES]);
  });

  test('gives a detector in a second host the first frame too', async () => {
    const host = await startHost(['-d', clip(), '--unpaced', '--wait-for', 1]);
    const reader = await framewire(['detect', ...MODEL, '-d', `socket:${host.socket}`]).done;
    expect(linesOf(reader).map(({ sequence }) => sequence)).toEqual(ALL);
  });

  test('waits for a buffer at the smallest budget, and revokes none', async () => {
    const host = await startHost(['-d', clip(), '--unpaced', '--wait-for', 1, '--budget', '200K']);
    const client = await join(host.socket, { mode: 'queue', hold: 4 });
    const [first, second] = [await client.next(), await client.next()];
    await expect(client.next({ timeout: 300 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    for (const frame of [first, second]) {
      frame.read(() => undefined);
      frame.release();
    }
    expect(await take(client, FRAMES - 2, ({ sequence }) => sequence)).toEqual(ALL.slice(2));
  });

  test('of a damaged file counts each missing picture once, and keeps the time of the others', async () => {
    const file = clip('clip.mp4', '-g', 30, '-bf', 2);
    const bytes = readFileSync(file);
    writeFileSync(file, bytes.fill(0xff, Math.floor(bytes.length * 0.4), Math.floor(bytes.length * 0.45)));
    const host = await startHost(['-d', file, '--unpaced', '--wait-for', 1]);
    const frames = [];
    for await (const frame of await join(host.socket, { mode: 'queue' })) {
      frames.push({ lost: frame.lost, timestamp: frame.timestamp, index: frame.sourceSequence });
      frame.release();
    }
    const lost = frames.reduce((total, frame) => total + frame.lost, 0);
    expect([lost > 0, frames.length + lost]).toEqual([true, FRAMES]);
    const indexByTime = ({ timestamp }) => Math.round((Number(timestamp - frames[0].timestamp) * 30) / 1e9);
    expect(frames.map(indexByTime)).toEqual(frames.map(({ index }) => index));
  });

  test('logs the results of every frame, and the same ones twice', async () => {
    const [device, directory] = [clip(), scratch()];
    const [, model, , runtime] = MODEL;
    const found = { type: 'detect', input: 'file', model, runtime, track: true };
    const nodes = {
      file: { type: 'source', device, paced: false },
      found,
      log: { type: 'log', inputs: { found: 'found', video: 'file' }, path: 'a.mcap' },
    };
    expect((await framewire(['run', save({ nodes }, directory), '--socket-dir', directory]).done).code).toBe(0);
    const logged = await framewire(['receive', '-d', `${directory}/a.mcap#found`, '-f', 0, '--json']).done;
    expect(logged.json).toMatchObject({ frames_processed: FRAMES, dropped_frames: 0, format: 'JSON' });
    const replay = async () => {
      const reader = await framewire(['detect', ...MODEL, '--track', '-d', `${directory}/a.mcap#video`]).done;
      return linesOf(reader).map(({ sequence, detections, events }) => ({ sequence, detections, events }));
    };
    const results = await replay();
    expect(results.length).toBe(FRAMES);
    expect(await replay()).toEqual(results);
  });

  test('a paced file waits for its detector to load', async () => {
    const nodes = {
      file: { type: 'source', device: clip(), frames: 5 },
      tags: { type: 'tags', input: 'file', print: true },
    };
    const daemon = await (await startDaemon({ nodes })).done;
    expect(linesOf(daemon)[0].sequence).toBe(0);
  });
});

test.each([
  [['detect', ...MODEL, '-f', 2], 2],
  [['tags', 'detect', '-f', 3], 3],
  [['rings', 'detect', '-f', 1, '--marker-diameter', 30], 1],
  [['receive', '-f', 2], 0],
])('%j prints a configuration that does the same', async (command, lines) => {
  const host = await startHost(['-d', 'test', '-r', '320x180']);
  const printed = await framewire([...command, host.socket, '--print-config']).done;
  const directory = scratch();
  const daemon = await framewire(['run', save(printed.stdout, directory), '--socket-dir', directory]).done;
  expect([daemon.code, linesOf(daemon).length]).toEqual([0, lines]);
});

test('a publisher that has ended its stream is picked up when it starts again', async () => {
  const first = await publisher();
  const { directory, until, said } = await startGraph({
    other: { type: 'source', device: `socket:${first.socket}` },
    out: socket('other'),
  });
  const client = await join(`${directory}/other.sock`);
  await first.host.end();
  await until('other', ({ state, reason }) =>
    expect([state, reason]).toEqual(['lost', 'The host has ended its stream.']),
  );
  const second = await publisher({}, { socket: first.socket });
  await eventually(() => expect(second.host.consumers).toBe(1));
  await second.publish();
  expect(await take(client, 1)).toEqual([0]);
  expect(said).toContain('other: The host is back.');
});

test('a camera does not wait for a host that is absent, whose status gives the reason', async () => {
  const absent = { type: 'source', device: `socket:${socketPath()}`, timeout: 0 };
  const { directory, until } = await startGraph(
    { camera: CAMERA, absent, a: socket('camera'), b: socket('absent') },
    { timeouts: { others: Infinity } },
  );
  expect((await take(await join(`${directory}/camera.sock`), 1)).length).toBe(1);
  await until('absent', ({ reason }) => expect(reason).toMatch(/^Still opening/));
});

test('a source that is still opening says what the log says', async () => {
  const camera = { type: 'source', device: 'rtsp://127.0.0.1:1/main' };
  const { until } = await startGraph({ camera, out: socket('camera') });
  await until('camera', ({ reason }) => expect(reason).toMatch(/^Still opening after \d+ s: .*refused/));
});

test('a detector that is blocked goes when its daemon is killed', async () => {
  const directory = scratch();
  const blocked = `${directory}/blocked`;
  writeFileSync(
    `${directory}/runtime.mjs`,
    `import { writeFileSync } from 'node:fs';
     export default () => { writeFileSync(${JSON.stringify(blocked)}, String(process.pid)); for (;;); };`,
  );
  const found = { type: 'detect', input: 'camera', model: MODEL[1], runtime: 'runtime.mjs', print: true };
  const daemon = await startDaemon({ nodes: { camera: CAMERA, found } }, { directory });
  const pid = await eventually(
    () => (expect(readFileSync(blocked, 'utf8')).toMatch(/\d/), readFileSync(blocked, 'utf8')),
  );
  await daemon.stop('SIGKILL');
  const isAlive = () => existsSync(`/proc/${pid}`) && !/\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  await eventually(() => expect(isAlive()).toBe(false));
});

describeUnless(NO_SOFTWARE_CODECS, 'with codecs', () => {
  test("a reload that adds a stream to an rtsp node leaves the other streams' clients alone", async () => {
    const nodesFor = (streams) => ({ camera: CAMERA, other: CAMERA, rtsp: { type: 'rtsp', port: 0, streams } });
    const { graph, node, until } = await startGraph(nodesFor({ a: 'camera' }));
    const client = await dial(node('rtsp').url);
    await client.play();
    await graph.reload({ nodes: nodesFor({ a: 'camera', b: 'other' }) });
    const { sent } = node('rtsp');
    await until('rtsp', (status) => expect([status.viewers, status.sent > sent + 3]).toEqual([1, true]));
    expect(await (await dial(node('rtsp').url.replace(/a$/, 'b'))).ask('DESCRIBE')).toMatch(/^RTSP\/1.0 200/);
  });
});

test('--timeout ends the wait for a pipe that stays silent', async () => {
  const pipe = `${scratch()}/pipe`;
  execFileSync('mkfifo', [pipe]);
  const writer = openSync(pipe, 'r+');
  onTestFinished(() => closeSync(writer));
  const { code, stderr } = await framewire(['snapshot', `${scratch()}/a.png`, '-d', pipe, '--timeout', 0.2]).done;
  expect([code, stderr]).toEqual([6, expect.stringContaining('No video has come')]);
  expect((await framewire(['receive', '-d', pipe, '-t', 0.2]).done).code).toBe(6);
});

test('tags with a size say so when the camera has no calibration for their poses', async () => {
  const { code, log } = await framewire(['tags', 'detect', '-d', 'test:still', '--size', '80mm', '-f', 1]).done;
  expect([code, log]).toEqual([0, expect.stringContaining('no calibration')]);
});
