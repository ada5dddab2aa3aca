// `framewire detect`, with graphs that really find the test pattern's square.
import { once } from 'node:events';
import { cpSync, mkdirSync, readdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { describe, expect, onTestFinished, test } from 'vitest';
import { relative } from 'node:path';
import { connect, FramePool, Host } from 'framewire';
import {
  eventually,
  framewire,
  MAIN,
  ROOT,
  scratch,
  script,
  socketPath,
  start,
  startHost,
} from '../support/processes.js';
import { describeUnless, lacking, lackingModules, PYTHON } from '../support/tools.js';
import { output } from './documents.js';
import { NO_EXPORTERS, ultralytics, useModels } from './models.js';

const PATTERN = ['-d', 'test', '-r', '640x360'];
const OWN = ['--model', `${ROOT}examples/vision-runtime.yaml`, '--runtime', `${ROOT}examples/vision-runtime.js`];
const SIDE = 60;

/** Where the pattern has its square, as the manual gives it. */
function squareIn(sequence) {
  const bounce = (travelled, room) => 2 * Math.floor((room - Math.abs((travelled % (2 * room)) - room)) / 2);
  return { x: bounce(4 * sequence, 640 - SIDE), y: 16 + bounce(sequence * (360 / 135), 360 - 32 - SIDE) };
}

const linesOf = ({ stdout }) => stdout.split('\n').slice(0, -1).map(JSON.parse);

function expectSquares(lines, count, name = 'square') {
  const sequences = lines.map(({ sequence }) => sequence);
  expect(sequences).toEqual([...new Set(sequences)].sort((a, b) => a - b));
  expect(lines.length).toBe(count);
  for (const { source_sequence: sequence, detections, width, height } of lines) {
    expect([width, height, detections.map((found) => found.name)]).toEqual([640, 360, [name]]);
    const [{ pixels, xmin, ymax }, { x, y }] = [detections[0], squareIn(sequence)];
    const errors = [
      pixels.x - x,
      pixels.y - y,
      pixels.width - SIDE,
      pixels.height - SIDE,
      xmin * 640 - x,
      ymax * 360 - y - SIDE,
    ];
    expect(Math.max(...errors.map(Math.abs)), JSON.stringify([sequence, x, y, pixels])).toBeLessThan(4.5);
  }
}

function lackingRuntime() {
  try {
    createRequire(import.meta.url).resolve('onnxruntime-node');
    return undefined;
  } catch {
    return 'needs ONNX Runtime: npm install --no-save --ignore-scripts onnxruntime-node';
  }
}

/** A copy of the package that has every dependency but ONNX Runtime. Gives its command. */
function withoutRuntime() {
  const copy = scratch();
  for (const name of ['dist', 'package.json']) cpSync(ROOT + name, `${copy}/${name}`, { recursive: true });
  symlinkSync(`${ROOT}build`, `${copy}/build`);
  mkdirSync(`${copy}/node_modules`);
  for (const name of readdirSync(`${ROOT}node_modules`).filter((name) => name !== 'onnxruntime-node')) {
    symlinkSync(`${ROOT}node_modules/${name}`, `${copy}/node_modules/${name}`);
  }
  return `${copy}/${relative(ROOT, MAIN)}`;
}

describeUnless(NO_EXPORTERS ?? lackingRuntime(), 'with ONNX Runtime', () => {
  const INPUT = [1, 3, 320, 320];
  const rows = [78, 242];
  const path = useModels({
    'plain.onnx': { ...ultralytics(INPUT, [[1, 6, 3]]), rows },
    'half.onnx': { ...ultralytics(INPUT, [[1, 6, 3]], {}, 'float16'), rows },
    'open.onnx': { ...ultralytics(['n', 3, 'h', 'w'], [[1, 6, 3]], { imgsz: [320, 320] }), rows, size: INPUT },
    'segment.onnx': {
      ...ultralytics(INPUT, [
        [1, 7, 3],
        [1, 1, 80, 80],
      ]),
      rows,
    },
    'turned.onnx': { ...ultralytics([1, 3, 164, 320], [[1, 6, 3]]), rows: [0, 164] },
    'edgefirst.onnx': {
      inputs: [{ name: 'pixels', shape: [1, 360, 320, 3], dtype: 'uint8' }],
      outputs: [{ name: 'out', shape: [1, 6, 3] }],
      rows: [16, 344],
      white: 230,
      properties: {
        labels: '["circle", "square"]',
        edgefirst: JSON.stringify({
          outputs: [output('detection', { num_features: 6, num_boxes: 3 })],
          validation: { preprocessing: 'resize' },
        }),
      },
    },
    'hollow.onnx': ultralytics(INPUT, [[1, 6, 3]]),
  });
  const detect = (socket, name, ...flags) => framewire(['detect', socket, '--model', path(name), ...flags]);

  test.each([
    ['plain.onnx'],
    ['half.onnx'],
    ['open.onnx', '--threads', 1],
    ['edgefirst.onnx'],
    ['turned.onnx', '--crop', '640x328+0+16', '--flip', 'horizontal', '--rotate', 180],
  ])('%s finds the square in each frame', async (...args) => {
    const { socket } = await startHost(PATTERN);
    const run = await detect(socket, ...args, '-f', 8).done;
    expect(run.code, run.log).toBe(0);
    expectSquares(linesOf(run), 8);
  });

  test('the thresholds decide what is kept', async () => {
    const { socket } = await startHost(PATTERN);
    const scores = async (...flags) =>
      (await detect(socket, 'plain.onnx', '-f', 1, ...flags).done).json.detections.map(({ score }) => score);
    expect(await scores('--nms', 'none', '--score', '.15')).toEqual([0.9, 0.8, 0.2]);
    expect(await scores('--iou', 0.99, '--score', 0.15, '--max-det', 2)).toEqual([0.9, 0.8]);
    expect(await scores('--score', 0.95)).toEqual([]);
  });

  test('masks go into the JSON and into the shared picture', async () => {
    const [{ socket }, shared] = [await startHost(PATTERN), socketPath()];
    const run = detect(socket, 'segment.onnx', '--masks', '--share', shared);
    const client = await connect(shared, { timeout: 60_000 });
    onTestFinished(() => client.close());
    const frame = await client.next();
    await run.says(new RegExp(`"sequence":${frame.sourceSequence},.*\n`));
    const line = linesOf(run).find(({ sequence }) => sequence === frame.sourceSequence);
    expectSquares([line], 1);
    const { x, y } = line.detections[0].pixels;
    const pixel = (across, down) =>
      frame.read(({ planes }) => [...planes[0].subarray(down * frame.planes[0].stride + 3 * across).subarray(0, 3)]);
    expect([frame.width, frame.height, frame.format]).toEqual([640, 360, 'RGB3']);
    // The second colour of the palette is a violet. The mask is 0.7 of it over white.
    const [inside, edge] = [pixel(x + 30, y + 36), pixel(x + 1, y + 36)];
    expect([edge[1] < 40, edge[2]]).toEqual([true, 255]);
    expect(inside).toEqual(edge.map((value) => expect.closeTo(0.7 * value + 0.3 * 255, -1)));
    expect(pixel(x < 300 ? 630 : 10, 180)).toEqual(Array(3).fill(expect.closeTo(x < 300 ? 0 : 191, -1)));

    const { width, height, runs } = line.detections[0].mask;
    const area = (values) => runs.reduce((sum, [value, count]) => sum + (values.includes(value) ? count : 0), 0);
    expect([line.timestamp, area([0, 1])]).toEqual([String(frame.timestamp), width * height]);
    expect(Math.abs(Math.sqrt(area([1])) * 8 - SIDE)).toBeLessThan(9);
    run.process.stdout.destroy();
    expect((await run.done).code).toBe(0);
  });

  test('the example names what it sees', async () => {
    const { socket } = await startHost(PATTERN);
    const example = start(process.execPath, [`${ROOT}examples/detector.js`, path('plain.onnx'), socket]);
    await example.says(/^frame \d+: square at \d+,\d+, 0\.90$/, 9);
    expect(new Set(example.stdout.match(/at \d+,\d+/g)).size).toBeGreaterThan(1);
  });

  test('a program that forgets to close its detector still ends', async () => {
    const source = "import { Detector } from 'framewire/vision'; await Detector.open(process.argv[1]);";
    expect(await script(source, [path('plain.onnx')]).done).toMatchObject({ code: 0, stderr: '' });
  });

  test('what it cannot run is refused in one line', async () => {
    const metadata = `${ROOT}examples/vision-runtime.yaml`;
    const [hollow, other] = [
      await detect(socketPath(), 'hollow.onnx').done,
      await framewire(['detect', socketPath(), '-m', metadata]).done,
    ];
    expect([hollow.code, hollow.log]).toEqual([1, expect.stringMatching(/^ONNX Runtime cannot load .*hollow.*\n$/)]);
    expect([other.code, other.log]).toEqual([1, expect.stringMatching(/^.* is metadata alone.*another runtime\.\n$/)]);
  });

  test('the package is looked for in the working directory, and otherwise asked for', async () => {
    const [command, cwd, { socket }] = [withoutRuntime(), scratch(), await startHost(PATTERN)];
    const options = { cwd, env: { NODE_PATH: '', HOME: cwd } };
    const run = () =>
      start(process.execPath, [command, 'detect', socket, '-m', path('plain.onnx'), '-f', 1], options).done;
    const absent = await run();
    expect([absent.code, absent.log]).toEqual([
      1,
      expect.stringContaining('npm install --ignore-scripts onnxruntime-node'),
    ]);
    mkdirSync(`${cwd}/node_modules`);
    symlinkSync(realpathSync(`${ROOT}node_modules/onnxruntime-node`), `${cwd}/node_modules/onnxruntime-node`);
    expectSquares(linesOf(await run()), 1);
  });
});

describe('with a runtime of its own', () => {
  test('it is a latest consumer, and it ends with the stream, as does the one that it shares', async () => {
    const [host, shared] = [await Host.listen(socketPath()), socketPath()];
    onTestFinished(() => host.close());
    const run = framewire(['detect', host.path, ...OWN, '--share', shared]);
    expect((await once(host, 'join'))[0]).toMatchObject({ name: 'detect', mode: 'latest' });
    const client = await connect(shared, { timeout: 60_000 });
    onTestFinished(() => client.close());
    for (const [width, format] of [
      [64, 'GREY'],
      [128, 'BGRA'],
    ]) {
      const pool = await FramePool.create({ width, height: 48, format });
      const frame = await pool.acquire();
      host.publish(frame);
      frame.release();
      pool.close();
      const annotated = await client.next();
      expect(annotated.width).toBe(width);
      annotated.release();
    }
    await host.end({ timeout: Infinity });
    expect([await client.next(), (await run.done).code]).toEqual([null, 0]);
    expect(linesOf(run)).toMatchObject([64, 128].map((width, sequence) => ({ sequence, width, detections: [] })));
  });

  test('it carries on when the host comes back, and stops when nobody reads', async () => {
    const first = await startHost(['-d', 'test', '-r', '320x180']);
    const run = framewire(['detect', first.socket, ...OWN]);
    await run.says(/"width":320,/);
    await first.stop('SIGKILL');
    await startHost(PATTERN, { socket: first.socket });
    await run.says(/"width":640,.*"square"/);
    run.process.stdout.destroy();
    expect((await run.done).code).toBe(0);
  });

  test('--print-config gives a configuration that `run` prints the same lines from', async () => {
    const [{ socket }, file] = [await startHost(PATTERN), `${scratch()}/detect.json`];
    const printed = await framewire(['detect', socket, ...OWN, '-f', 4, '--score', 0.3, '--print-config']).done;
    expect(JSON.parse(printed.stdout).nodes).toMatchObject({
      'detect-source': { device: `socket:${socket}` },
      detect: { input: 'detect-source', score: 0.3 },
    });
    writeFileSync(file, printed.stdout);
    const run = await framewire(['run', file], { env: { XDG_RUNTIME_DIR: scratch() } }).done;
    expect([run.code, run.log]).toEqual([0, expect.not.stringContaining('Nothing takes')]);
    expectSquares(linesOf(run), 4);
  });

  test('a node that reads another host feeds the graph, and follows a crash of its model and of that host', async () => {
    const [host, folder] = [await startHost(PATTERN), scratch()];
    const { socket } = host;
    const [, model, , runtime] = OWN;
    const nodes = {
      detect: { type: 'detect', device: `socket:${socket}`, model, runtime },
      results: { type: 'socket', input: 'detect', path: `${folder}/results.sock` },
    };
    writeFileSync(`${folder}/c.json`, JSON.stringify({ nodes }));
    const daemon = framewire(['run', `${folder}/c.json`], { env: { XDG_RUNTIME_DIR: folder } });
    const client = await connect(nodes.results.path, { timeout: 60_000 });
    onTestFinished(() => client.close());
    const expectSquare = async () => {
      const frame = await client.next();
      expectSquares([frame.json()], 1);
      frame.release();
    };
    await expectSquare();
    await daemon.says(/in process \d+/);
    const back = once(client, 'back');
    process.kill(Number(/in process (\d+)/.exec(daemon.log)[1]), 'SIGKILL');
    await back;
    // Until the new process has connected, a document may be one of the old one's.
    await eventually(() => expect(daemon.log.match(/in process \d+/g)).toHaveLength(2));
    await expectSquare();

    const [lost, again] = [once(client, 'lost'), once(client, 'back')];
    await host.stop('SIGKILL');
    expect((await lost)[0]).toMatch(/has gone without a word/);
    await startHost(PATTERN, { socket });
    await again;
    await expectSquare();
  });

  test('a model that crashes, and output that cannot be written, each end the command with the cause', async () => {
    const { socket } = await startHost(PATTERN);
    const run = framewire(['detect', socket, ...OWN]);
    await run.says(/in process \d+/);
    process.kill(Number(/in process (\d+)/.exec(run.log)[1]), 'SIGKILL');
    expect(await run.done).toMatchObject({ code: 1, log: expect.stringContaining('was ended by SIGKILL') });
    const command = [process.execPath, MAIN, 'detect', socket, ...OWN];
    const full = await start('sh', ['-c', 'exec "$@" >/dev/full', 'sh', ...command]).done;
    expect([full.code, full.log]).toEqual([1, expect.stringMatching(/Cannot write to standard output: no space/)]);
  });

  test('an interrupt ends it in good order, and its shared socket goes', async () => {
    const [{ socket }, folder] = [await startHost(PATTERN), scratch()];
    const run = framewire(['detect', socket, ...OWN, '--share', `${folder}/boxes.sock`]);
    await run.says(/"square"/);
    expect([(await run.stop('SIGINT')).code, readdirSync(folder)]).toEqual([0, []]);
  });

  test('a host that makes no clips is a warning, and said once', async () => {
    const { socket } = await startHost(PATTERN);
    const run = await framewire(['detect', socket, ...OWN, '--clip', '-f', 45]).done;
    expect([run.code, run.log.match(/Cannot trigger a clip/g).length]).toEqual([0, 1]);
    expectSquares(linesOf(run), 45);
  });

  test.each([
    [['--score', '50'], /number from 0 to 1/],
    [['--clip-on', 'square,person'], /no class "person"/],
    [['--clip-node', 'disk'], /--clip-node is for/],
    [['--zmq-key', 'a.key'], /are for --zmq/],
    [['--runtime', 'absent.js'], /"absent\.js" does not load/],
    [['--runtime', `${ROOT}dist/index.js`], /function as its default export/],
  ])('%j is a bad argument', async (flags, message) => {
    const { code, log } = await framewire(['detect', socketPath(), ...OWN, ...flags]).done;
    expect([code, log]).toEqual([2, expect.stringMatching(message)]);
  });
});

describeUnless(lackingModules({ zmq: 'python3-zmq' }), 'by ZeroMQ', () => {
  test('a Python subscriber gets the lines', async () => {
    const SUBSCRIBER = `
import json, sys, zmq
socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1])
socket.subscribe("detections")
for _ in range(3):
    topic, header, payload = socket.recv_multipart()
    print(json.dumps({**json.loads(payload), "header": json.loads(header)}))`;
    const [{ socket }, endpoint] = [await startHost(PATTERN), `ipc://${scratch()}/results`];
    framewire(['detect', socket, ...OWN, '--zmq', endpoint]);
    const lines = linesOf(await start(PYTHON, ['-c', SUBSCRIBER, endpoint]).done);
    expectSquares(lines, 3);
    for (const { header, sequence } of lines) expect(header).toMatchObject({ sequence, width: 640, format: 'JSON' });
  });
});

describeUnless(lacking('ffprobe'), 'with a daemon', () => {
  test('a model-ready stream maps back to the camera, and a detection makes a clip', async () => {
    const directory = scratch();
    const [socket, config, metadata] = ['model.sock', 'config.json', 'model.json'].map(
      (name) => `${directory}/${name}`,
    );
    const nodes = {
      camera: { type: 'source', device: 'test', resolution: '640x360' },
      small: { type: 'transform', input: 'camera', resolution: '320x192', fit: 'letterbox', format: 'GREY' },
      model: { type: 'socket', input: 'small', path: socket },
      video: { type: 'encode', input: 'camera', codec: 'h264', backend: 'software' },
      disk: { type: 'record', input: 'video', path: `${directory}/all.mp4`, autostart: false, clips: { before: '1s' } },
    };
    writeFileSync(config, JSON.stringify({ nodes }));
    const outputs = [output('detections', { num_boxes: 1, num_features: 6 })];
    const dataset = { classes: ['square', 'circle'] };
    writeFileSync(metadata, JSON.stringify({ input: { shape: [1, 192, 320, 1], dtype: 'uint8' }, outputs, dataset }));
    const daemon = framewire(['run', config], { env: { XDG_RUNTIME_DIR: directory } });
    await daemon.says(/^Running/);
    const detect = (label) =>
      framewire(['detect', socket, ...OWN, '-m', metadata, '--camera-size', '640x360', '-f', 5, '--clip-on', label])
        .done;

    const quiet = await detect('circle');
    expectSquares(linesOf(quiet), 5);
    expect([quiet.log.includes('clip'), readdirSync(directory).filter((name) => name.endsWith('.mp4'))]).toEqual([
      false,
      [],
    ]);
    const [, clip] = /recording the clip "(.*)"/.exec((await detect('Square')).log);
    await daemon.stop();
    const probe = await start('ffprobe', [
      '-v',
      'error',
      '-show_entries',
      'stream=codec_name,width',
      '-of',
      'csv=p=0',
      clip,
    ]).done;
    expect(probe.stdout).toMatch(/^h264,640\b/);
  });
});

test('neither the library nor the other commands load any of it', async () => {
  const hook = `export function load(url, context, next) {
    if (/\\/vision\\/(model|decoder)/.test(url)) throw new Error(url);
    return next(url, context);
  }`;
  const loader = ['--no-warnings', '--loader', `data:text/javascript,${encodeURIComponent(hook)}`];
  const codeOf = async (...args) => (await start(process.execPath, [...loader, ...args]).done).code;
  expect(await codeOf(`${ROOT}dist/index.js`)).toBe(0);
  expect(await codeOf(MAIN, 'stream', socketPath(), '-d', 'test', '-r', '64x32', '-f', 1)).toBe(0);
  expect(await codeOf(`${ROOT}dist/vision/index.js`)).not.toBe(0);
});
