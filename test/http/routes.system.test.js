// The routes, as curl, ffmpeg, VLC and Prometheus use them.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { FramePool } from 'framewire';
import { describe, expect, onTestFinished, test } from 'vitest';
import { fragmentSplitter } from '../../web/framing.js';
import { expectBars, ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, packetsOf, pixelsOf, probe } from '../support/ffmpeg.js';
import { join, numberIn } from '../support/frames.js';
import { eventually, framewire, scratch, socketPath, start } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';
import { losableCamera, serveLosable } from './losable.js';
import {
  fileWith,
  get,
  metric,
  mockCamera,
  open,
  PATTERN,
  post,
  serve,
  serveGraph,
  SMALL,
  statusOf,
  WATCH,
} from './support.js';

const NO_TOOLS = NO_SOFTWARE_CODECS ?? NO_FFMPEG;

function numbersIn(luma, width = 320, height = 180) {
  return Array.from({ length: luma.length / (width * height) }, (_, at) => numberIn(luma, width, at * width * height));
}

const expectRising = (numbers) => expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
const encodersOf = async (url) => (await statusOf(url)).nodes.filter(({ type }) => type === 'encode');

function jpegCamera(jpeg) {
  async function openCamera({ emit }) {
    const pool = await FramePool.create({ width: 320, height: 180, format: 'MJPG', fps: 30 });
    const timer = setInterval(async () => {
      const frame = await pool.acquire().catch(() => undefined);
      if (!frame) return;
      frame.write(({ planes }) => planes[0].set(jpeg));
      frame.set({ size: jpeg.length });
      emit(frame);
      frame.release();
    }, 33);
    return { description: pool.description, close: () => (clearInterval(timer), pool.close()) };
  }
  return { definition: { takes: 'nothing', gives: true, open: openCamera } };
}

async function firstFragment(url) {
  const split = fragmentSplitter();
  for await (const chunk of await open(url)) for (const fragment of split(chunk)) return fragment;
}

describeUnless(NO_TOOLS, 'pictures', () => {
  test('a snapshot is a new JPEG with the right colours', async () => {
    const { url } = await serve();
    const before = (await statusOf(url)).nodes[0].frames;
    const { bytes, headers } = await get(`${url}snapshot.jpg`);
    expect(headers).toMatchObject({ 'content-type': 'image/jpeg', 'cache-control': 'no-store' });
    const file = fileWith(bytes);
    expectBars(pixelsOf(file, 'rgb24'), 320, 180);
    expect(numbersIn(pixelsOf(file, 'gray'))[0]).toBeGreaterThanOrEqual(before);
  });

  test.each(['stream.mjpg', 'stream.mp4'])('ffmpeg reads %s, with a token as the password', async (route) => {
    const { url } = await serve([...SMALL, '--http-token-file', fileWith(WATCH)]);
    const address = `${url.replace('//', `//any:${encodeURIComponent(WATCH)}@`)}${route}`;
    const numbers = numbersIn(pixelsOf(address, 'gray', '-frames:v', 20));
    expect(numbers).toHaveLength(20);
    expectRising(numbers);
  });

  test.each([
    ['h264', [], /^video\/mp4; codecs="avc1\.42c0[\da-f]{2}"$/],
    ['hevc', ['--encode', '--codec', 'h265', '-b', 500], /^video\/mp4; codecs="hvc1\.1\.6\.L\d+\.90"$/],
  ])('a viewer who joins %s between keyframes gets a whole file that starts at 0', async (codec, flags, type) => {
    const host = await serve([...SMALL, ...flags, '--gop', 100_000]);
    const sent = () => metric(host.url, 'framewire_http_sent_frames_total{stream="camera",form="video"}');
    (await open(`${host.url}stream.mp4`)).resume();
    await eventually(async () => expect(await sent()).toBeGreaterThan(5));
    const late = await open(`${host.url}stream.mp4`);
    const [bytes, before] = [buffer(late), await sent()];
    await eventually(async () => expect(await sent()).toBeGreaterThan(before + 30));
    expect((await host.stop()).code).toBe(0);

    const file = fileWith(await bytes);
    expect(late.headers['content-type']).toMatch(type);
    expect(probe(file, { uneven: true })).toMatchObject({ codec_name: codec, width: 320, color_space: 'smpte170m' });
    expect(packetsOf(file)[0]).toEqual({ time: 0, keyframe: true });
    const numbers = numbersIn(pixelsOf(file, 'gray'));
    expect(numbers[0]).toBeGreaterThan(5);
    expectRising(numbers);
  });

  test('viewers share one encoder of each kind, which works only while they watch', async () => {
    const { url } = await serve();
    expect(await encodersOf(url)).toEqual([]);
    const routes = ['stream.mp4', 'stream.mjpg', 'camera/stream.mp4', 'camera/stream.mjpg'];
    const viewers = await Promise.all(routes.map(async (route) => (await open(url + route)).resume()));
    expect((await encodersOf(url)).map(({ state }) => state)).toEqual(['running', 'running']);
    expect((await statusOf(url)).streams[0].viewers).toEqual({ jpeg: 2, video: 2 });
    for (const viewer of viewers) viewer.destroy();
    await eventually(async () => expect((await encodersOf(url)).map(({ state }) => state)).toEqual(['idle', 'idle']));
  });

  test("a camera's own JPEGs are passed on as they are, even when they are decoded for others", async () => {
    const jpeg = ffmpeg(...'-f lavfi -i testsrc2=size=320x180 -frames:v 1 -pix_fmt yuvj420p -f mjpeg -'.split(' '));
    const raw = { type: 'decode', input: 'camera' };
    const { url } = await serveGraph({ camera: jpegCamera(jpeg), raw }, { streams: { camera: 'raw' } });
    expect((await get(`${url}snapshot.jpg`)).bytes.equals(jpeg)).toBe(true);
    expect(await encodersOf(url)).toEqual([]);
    expect(pixelsOf(fileWith(await firstFragment(`${url}stream.mp4`)), 'gray', '-frames:v', 1)).toHaveLength(320 * 180);
  });

  test('each of several streams has its own prefix, and the first has none too', async () => {
    const [front, back] = [mockCamera(), mockCamera({ resolution: '640x360' })];
    const { url } = await serveGraph({ one: front, two: back }, { streams: { front: 'one', back: 'two' } });
    const widthAt = async (prefix) => probe(fileWith((await get(`${url}${prefix}snapshot.jpg`)).bytes)).width;
    expect([await widthAt(''), await widthAt('front/'), await widthAt('back/')]).toEqual([320, 320, 640]);
    expect((await statusOf(url)).streams.map(({ prefix }) => prefix)).toEqual(['front/', 'back/']);
    expect((await statusOf(`${url}back/`)).nodes.map(({ id }) => id)).toEqual(['two-pattern', 'two', 'two.jpeg']);
    expect((await get(`${url}back`)).headers.location).toBe('back/');

    await post(`${url}back/controls`, { brightness: 7 });
    expect([front.value('brightness'), back.value('brightness')]).toEqual([128, 7]);
  });

  test('a stream is healthy while another is lost', async () => {
    const [front, back] = [losableCamera('one'), losableCamera('two')];
    const { url } = await serveLosable([front, back], { streams: { front: 'one', back: 'two' } });
    for (const prefix of ['front/', 'back/']) expect((await get(`${url}${prefix}snapshot.jpg`)).status).toBe(200);
    back.unplug('It was unplugged.');
    const health = await Promise.all(['', 'front/', 'back/'].map((prefix) => get(`${url}${prefix}healthz`)));
    expect(health.map(({ status, text }) => `${status} ${text}`)).toEqual([
      expect.stringMatching(/^503 lost\n(.*\n)*two: It was unplugged.\n/),
      '200 ok\n',
      expect.stringMatching(/^503 lost\ntwo: /),
    ]);
  });

  test('while the camera is lost a new viewer is told why, and an old one waits for it', async () => {
    const camera = losableCamera();
    const { url, close } = await serveLosable([camera]);
    const bytes = buffer(await open(`${url}stream.mp4`));
    camera.unplug('It was unplugged.');
    expect(await get(`${url}snapshot.jpg`)).toMatchObject({ status: 503, json: { error: 'It was unplugged.' } });
    expect((await statusOf(url)).streams[0]).toMatchObject({ state: 'lost', reason: 'It was unplugged.' });

    const sent = () => metric(url, 'framewire_http_sent_frames_total{stream="camera",form="video"}');
    const [last, before] = [camera.sequence(), await sent()];
    camera.plug();
    await eventually(async () => expect(await sent()).toBeGreaterThan(before + 10));
    await close();
    expect(numbersIn(pixelsOf(fileWith(await bytes), 'gray')).at(-1)).toBeGreaterThan(last);
  });

  test('a new picture size ends an MP4, and MJPEG goes on', async () => {
    const { url, graph, web } = await serveGraph({ camera: PATTERN });
    const [video, jpegs] = [buffer(await open(`${url}stream.mp4`)), (await open(`${url}stream.mjpg`)).resume()];
    await graph.reload({ nodes: { camera: { ...PATTERN, resolution: '640x180' }, web } });
    expect(probe(fileWith(await video), { uneven: true }).width).toBe(320);
    await eventually(async () => expect(probe(fileWith((await get(`${url}snapshot.jpg`)).bytes)).width).toBe(640));
    await once(jpegs, 'data');
  });

  test('a camera that runs on demand is on only while somebody watches', async () => {
    const { url } = await serveGraph({ camera: { ...PATTERN, onDemand: true, linger: 0 } });
    expect((await get(`${url}metrics`)).status).toBe(200);
    expect((await statusOf(url)).nodes[0]).toMatchObject({ state: 'idle', frames: 0 });
    expect((await get(`${url}snapshot.jpg`)).status).toBe(200);
    await eventually(async () => expect((await statusOf(url)).nodes[0].state).toBe('idle'));
    expect((await get(`${url}healthz`)).status).toBe(200);
  });
});

describeUnless(NO_TOOLS ?? lacking('vlc'), 'VLC', () => {
  test.each(['stream.mp4', 'stream.mjpg'])('decodes %s', async (route) => {
    const { url } = await serve([...SMALL, '--insecure']);
    const home = scratch();
    chmodSync(home, 0o777);
    const show = '-I dummy -A dummy --no-dbus --no-osd -V yuv --yuv-yuv4mpeg2 --yuv-file'.split(' ');
    // VLC refuses to run as root.
    const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
    const vlc = start('vlc', [...show, `${home}/out.y4m`, url + route], { ...user, cwd: home, env: { HOME: home } });
    await eventually(() => {
      const pictures = readFileSync(`${home}/out.y4m`, 'latin1').split('FRAME\n').slice(1, -1);
      const numbers = [...new Set(pictures.map((picture) => numberIn(Buffer.from(picture, 'latin1'), 320)))];
      expect(numbers.length).toBeGreaterThan(5);
      expectRising(numbers);
    });
    await vlc.stop('SIGKILL');
  });
});

describeUnless(NO_SOFTWARE_CODECS ?? lacking('promtool'), 'metrics', () => {
  test('pass promtool, whatever consumers call themselves', async () => {
    const { url, socket } = await serve();
    const name = 'a"} 1 \\n <b>é';
    for (const client of [await join(socket, { name }), await join(socket, { name })]) await client.next();
    await get(`${url}snapshot.jpg`);
    const { text } = await get(`${url}metrics`);
    expect(spawnSync('promtool', ['check', 'metrics'], { input: text, encoding: 'utf8' })).toMatchObject({
      status: 0,
      stdout: '',
      stderr: '',
    });
    const series = text.split('\n').flatMap((line) => (/^\w/.test(line) ? [line.replace(/ \S+$/, '')] : []));
    expect(new Set(series).size).toBe(series.length);
    const labels = `{node="socket",consumer="a\\"} 1 \\\\n <b>é",pid="${process.pid}"}`;
    expect(await metric(url, `framewire_consumer_held_frames${labels}`)).toBeGreaterThanOrEqual(2);

    const valueOf = (prefix) => Number(text.split(`\n${prefix} `)[1].split('\n')[0]);
    const source = 'node="source",type="source"';
    expect(valueOf(`framewire_node_latency_seconds_bucket{${source},le="+Inf"}`)).toBe(
      valueOf(`framewire_node_frames_total{${source}}`),
    );
    expect(valueOf('framewire_http_latency_seconds_count{stream="camera",form="jpeg"}')).toBe(1);
  });
});

describe('requests', () => {
  test('the status has the graph and the consumers, in snake_case', async () => {
    const { url, socket, pid } = await serve();
    const { sequence } = await (await join(socket, { name: 'detector', hold: 1 })).next();
    const status = await statusOf(url);
    expect(status).toMatchObject({ pid, uptime_ms: expect.any(Number), streams: [{ name: 'camera', node: 'source' }] });
    expect(status.nodes.find(({ type }) => type === 'socket').clients).toMatchObject([
      { name: 'detector', held: [{ sequence, age_ms: expect.any(Number) }] },
    ]);
  });

  test.each([
    ['GET', 'nothing', undefined, 404, /Try \/ \/snapshot.jpg/],
    ['GET', 'other/status', undefined, 404, /under: \/camera\//],
    ['GET', 'tsconfig.json', undefined, 404, /nothing at/],
    ['GET', '..%2fpackage.json', undefined, 404, /nothing at/],
    ['GET', 'record', undefined, 404, /no record node/],
    ['POST', 'status', '{}', 405, /takes GET, HEAD\./],
    ['DELETE', 'controls', undefined, 405, /GET, HEAD, POST/],
    ['POST', 'controls', '{"brightness":1}', 404, /has no camera/],
    ['POST', 'controls', '{"brightness"', 400, /must be a JSON object/],
    ['POST', 'controls', '[]', 400, /must be a JSON object/],
    ['POST', 'record', '{"on":"yes"}', 400, /"on": true/],
  ])('%s /%s with %s is refused with %i', async (method, route, body, status, error) => {
    const { url } = await serveGraph({ camera: PATTERN });
    const answer = await get(url + route, { method, body, headers: { 'content-type': 'application/json' } });
    expect(answer).toMatchObject({ status, json: { error: expect.stringMatching(error) } });
  });

  test('the server opens without its camera, and says why there is none', async () => {
    const { url } = await serveGraph({ camera: { type: 'source', device: `${scratch()}/absent` } });
    for (const route of ['snapshot.jpg', 'controls']) {
      const refusal = { status: 503, text: expect.stringContaining('no camera or file') };
      await eventually(async () => expect(await get(url + route)).toMatchObject(refusal));
    }
    await eventually(async () =>
      expect(await get(`${url}healthz`)).toMatchObject({
        status: 503,
        text: expect.stringMatching(/^failed\ncamera: .*no camera or file/),
      }),
    );
  });

  test('HEAD of a stream starts nothing', async () => {
    const { url } = await serve();
    expect((await get(`${url}stream.mp4`, { method: 'HEAD' })).headers['content-type']).toBe('video/mp4');
    expect(await encodersOf(url)).toEqual([]);
  });

  test('a port that is taken is named, with exit code 5', async () => {
    const { port } = await serve();
    const second = await framewire(['stream', socketPath(), ...SMALL, '--http', port]).done;
    expect([second.code, second.log]).toEqual([
      5,
      expect.stringContaining(`127.0.0.1:${port}: address already in use`),
    ]);
  });

  test('without node-av, video is refused with the remedy and the rest works', async () => {
    const folder = scratch();
    const refuse = `Object.assign(new Error('Cannot find package node-av'), { code: 'ERR_MODULE_NOT_FOUND' })`;
    writeFileSync(
      `${folder}/hide.mjs`,
      `export const resolve = (name, at, next) => name.startsWith('node-av') ? Promise.reject(${refuse}) : next(name, at);`,
    );
    const { url } = await serve(SMALL, { env: { NODE_OPTIONS: `--no-warnings --loader ${folder}/hide.mjs` } });
    for (const route of ['stream.mp4', 'stream.mp4']) {
      expect(await get(url + route)).toMatchObject({ status: 501, text: expect.stringContaining('install node-av') });
    }
    expect((await get(`${url}snapshot.jpg`)).status).toBe(200);
    await eventually(async () => expect((await get(`${url}healthz`)).status).toBe(200));
  });

  test('the demo prints the address of its page, even when its port is taken', async () => {
    const taken = createServer().listen(0, '127.0.0.1');
    onTestFinished(() => taken.close());
    await once(taken, 'listening');
    const demo = start(process.execPath, ['examples/demo.js'], { env: { PORT: taken.address().port } });
    onTestFinished(() => demo.stop('SIGINT'));
    const [, url] = await demo.says(/live page is at (\S+)/);
    expect((await get(url)).text).toContain('<title>Framewire</title>');
    expect((await demo.stop('SIGINT')).code).toBe(0);
  });
});
