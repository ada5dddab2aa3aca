// Configuration files: their spellings, their errors, the profiles and the schema.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import Ajv from 'ajv';
import { Graph } from 'framewire/graph';
import { parse } from 'jsonc-parser';
import { describe, expect, test } from 'vitest';
import { profileNames } from '../../dist/config/files.js';
import { DEFAULT_BITRATE } from '../../dist/codec/settings.js';
import { VIEWERS } from '../../dist/net/http/limits.js';
import { DEFAULT_HOST, DEFAULT_PORT } from '../../dist/net/http/options.js';
import { withCode } from '../support/frames.js';
import { framewire, scratch } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';
import { CAMERA, save, socket } from './support.js';

/** What `check` prints for a file or a profile, which has to draw no warning unless `warns`. */
async function resolved(config, { warns = false } = {}) {
  const check = await framewire(['check', config, '--json']).done;
  expect([check.code, warns ? '' : check.log]).toEqual([0, '']);
  return check.json.nodes;
}

/** For a configuration that has a warning or two, such as a node that feeds nothing. */
const LOOSE = { warns: true };

/** Why a file does not open. */
const refusalOf = (file) =>
  Graph.open(file, { socketDir: dirname(file) }).then(
    (graph) => graph.close(),
    (error) => error,
  );

const ENCODE = { type: 'encode', input: 'camera' };
const PROFILES = ['imx8mp', 'low-latency', 'recorder', 'standard', 'usb-webcam'];

describe('a file', () => {
  const TEXT = `// Tür\n{ "nodes": {\n  "camera": { "type": "source", "device": "test", }, /* and */
    "named": { "type": "transform", "input": "camera", "text": "Tür // 1" },\n}, }\n`;
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  test.for([
    ['with comments and trailing commas', TEXT],
    ['with a byte-order mark', `\uFEFF${TEXT}`],
    ['with CRLF', TEXT.replaceAll('\n', '\r\n')],
    ['with CR', TEXT.replaceAll('\n', '\r')],
    ['in UTF-16', utf16(`\uFEFF${TEXT}`)],
    ['in big-endian UTF-16', utf16(`\uFEFF${TEXT}`).swap16()],
  ])('%s is read', async ([, content]) => {
    expect((await resolved(save(content), LOOSE)).named.text).toBe('Tür // 1');
  });

  test.for([
    ['{ "nodes": {\n"a": {}\n"b": {} } }', /c\.json:3:1: A comma is missing/],
    [
      '{ "nodes": {\n"a": { "fps": 1,\n  "fps": 2 } } }',
      /c\.json:3:3: nodes\.a\.fps: .* twice, first at .*c\.json:2:8/,
    ],
    ['{ “nodes”: {} }', /c\.json:1:3: .*straight double quotes/],
    ['', /c\.json:1:1: A configuration is a JSON object/],
    ['{\n\u00a0\u00a0"nodes": {} }', /c\.json:2:1: This is a no-break space/],
    [utf16(TEXT), /c\.json:1: This is not UTF-8/],
    ['{}', /c\.json:1:1: nodes: This key is missing/],
    ['{ "nodes": {} }', /nodes: Expected 1 to 256 nodes/],
    ['{ "version": 2, "nodes": {} }', /version: Expected a whole number from 1 to 1, not 2/],
    ['{\n"node": {} }', /c\.json:2:1: node: There is no key "node". Did you mean "nodes"\?/],
    [Buffer.from('{\n"nodes": "T\xfcr" }', 'latin1'), /c\.json:2: This is not UTF-8/],
    [`{ "nodes": ${'['.repeat(100_000)}`, /nested more than 16 deep/],
    [' '.repeat(2 ** 20 + 1), /the limit is 1.0 MiB/],
    ['{\n"extends": "recoder" }', /c\.json:2:1: extends: .*Did you mean "recorder"/],
    ['{ "extends": "gone.json" }', /extends: Cannot read .*gone\.json.*ENOENT/],
    ['{ "extends": "./c.json" }', /extends: These files extend one another/],
  ])('that is wrong is refused with its place: %#', async ([content, message]) => {
    expect(await refusalOf(save(content))).toEqual(withCode('CONFIG_INVALID', message));
  });
});

test('values are taken as people type them, and get one spelling', async () => {
  const { camera, video, disk } = await resolved(
    save({
      nodes: {
        camera: { type: 'Source', device: 'test', resolution: '1080P', format: 'YUY2', fps: '30000/1001', loop: 'yes' },
        video: { ...ENCODE, codec: 'H.264', bitrate: 8000, gop: '15', level: 4.1, rateControl: 'CBR' },
        disk: { type: 'record', input: 'video', path: '/a/b.mp4', segment: 90, keep: '1536 MB' },
      },
    }),
    LOOSE,
  );
  expect(camera).toMatchObject({ resolution: '1920x1080', format: 'YUYV', fps: '30000/1001', loop: true });
  expect(video).toMatchObject({ codec: 'h264', bitrate: '8M', gop: 15, level: '4.1', rateControl: 'cbr' });
  expect(disk).toMatchObject({ segment: '90s', keep: ['1536M'] });
});

test.for([
  [{ a: { ...CAMERA, frame_rate: 1 } }, /nodes\.a\.frame_rate: .*Did you mean "fps"/],
  [{ a: { type: 'soruce' } }, /nodes\.a\.type: .*Did you mean "source"/],
  [{ a: { ...CAMERA, fps: 'fast' } }, /nodes\.a\.fps: Expected a rate .*, not "fast"/],
  [{ a: 3 }, /nodes\.a: Expected an object/],
  [{ 'a b': CAMERA }, /A node's name is/],
  [{ a: { ...ENCODE, bitrate: 8_000_000 } }, /nodes\.a\.bitrate: A plain number is kbit\/s. Write "8M"/],
  [{ a: { ...ENCODE, bitrate: '8M', qp: 20 } }, /nodes\.a: A fixed QP and a bitrate exclude/],
  [{ a: { type: 'encode' } }, /nodes\.a\.input: This key is missing/],
  [{ a: { 'type\u200b': 'encode' } }, /nodes\.a\.type: This key has an invisible character/],
  [{ a: socket('camrea') }, /nodes\.a\.input: There is no node "camrea". Did you mean "camera"/],
  [{ a: { ...ENCODE, input: 'b' }, b: { type: 'decode', input: 'a' } }, /cycle: a -> b -> a/],
  [{ a: socket('camera'), b: socket('a') }, /nodes\.b\.input: "a" is an output/],
  [{ a: socket('camera'), b: socket('camera') }, /nodes\.b\.path: The node "a" has .*camera\.sock already/],
  [{ a: { type: 'source' }, b: { type: 'source' } }, /nodes\.b\.device: .* has the first camera already/],
  [{ a: ENCODE, b: { type: 'transform', input: 'a' } }, /"b" needs raw frames, but "a" gives 128x64 H264.*decode node/],
  [{ a: { type: 'record', input: 'camera', path: 'a.mp4' } }, /"a" needs h264 or h265 .*"camera" gives 128x64 NV12/],
  [{ a: ENCODE, b: { type: 'record', input: 'a', path: 'a.h265' } }, /"b" needs h265 for a .h265 file/],
  [{ a: ENCODE, b: { type: 'record', input: 'a', path: 'a.mp4', keep: '1G' } }, /keep .* needs segment/],
  [{ a: { type: 'transform', input: 'camera', crop: '200x10' } }, /"camera" gives 128x64 NV12.* to "a".*crop/],
  [{ a: { type: 'custom', input: 'camera', module: 'gone.js' } }, /nodes\.a: Cannot load .*gone\.js/],
])('a graph that cannot work is refused before any device opens: %#', async ([nodes, message]) => {
  const file = save({ nodes: { camera: CAMERA, ...nodes } });
  const error = await refusalOf(file);
  expect(error).toEqual(withCode('CONFIG_INVALID', message));
  expect(error.message).toMatch(/^\/.*c\.json:\d+:\d+: /);
});

// These go through `check`, which would open no port even if it let them pass.
test.for([
  [{ type: 'http', input: 'camera', host: '0.0.0.0' }, /nodes\.a: Anyone who can reach/],
  [{ type: 'zmq', input: 'camera', bind: 'tcp://*:5555' }, /nodes\.a: Other machines could watch/],
])('a graph that is open to other machines is refused: %#', async ([a, message]) => {
  const { code, log } = await framewire(['check', save({ nodes: { camera: CAMERA, a } })]).done;
  expect([code, log]).toEqual([2, expect.stringMatching(message)]);
  expect(log).toMatch(/^\/.*c\.json:\d+:\d+: /);
});

test('extends merges by key, null removes, and an error names the file that has it', async () => {
  const directory = scratch();
  const defaults = { encode: { gop: 7 } };
  save(
    { extends: 'standard', defaults, nodes: { camera: { fps: 5, format: 'grey' }, a: ENCODE } },
    directory,
    'base.json',
  );
  const nodes = { camera: { fps: 9, format: null }, raw: null, a: socket('camera'), b: { ...ENCODE, qp: 20 } };
  const result = await resolved(save({ extends: 'base.json', nodes }, directory), LOOSE);
  expect(Object.keys(result)).toEqual(['camera', 'a', 'b']);
  expect([result.camera.fps, result.camera.format]).toEqual([9, undefined]);
  expect(result.a).toMatchObject({ type: 'socket', path: `${directory}/camera.sock` });
  expect([result.b.gop, result.b.bitrate]).toEqual([7, undefined]);

  save('{ "extends": "standard",\n  "nodes": { "camera": { "fsp": 1 } } }', directory, 'base.json');
  expect((await refusalOf(save({ extends: 'base.json' }, directory))).message).toMatch(/base\.json:2:26: .*"fps"/);
});

describe('check', () => {
  const nodes = { camera: CAMERA, small: { type: 'transform', input: 'camera', width: 64 }, out: socket('small') };

  test('prints the graph, and JSON that resolves to itself', async () => {
    const file = save({ nodes });
    const { stdout } = await framewire(['check', file]).done;
    expect(stdout).toMatch(/^└─ small \(transform\) gives 64x32 NV12 at 50 fps$/m);
    expect(stdout).toContain(`path=${dirname(file)}/small.sock`);
    const { json } = await framewire(['check', file, '--json']).done;
    expect((await framewire(['check', save(json), '--json']).done).json).toEqual(json);
    expect((await framewire(['check', file, '--diagram', 'mermaid']).done).stdout).toContain(
      'n1 -->|"64x32 NV12 at 50 fps"| n2',
    );
  });

  test.for(['check', 'run'])('%s lists every problem, and exits with 2', async (command) => {
    const { code, log } = await framewire([command, save({ nodes: { a: { ...CAMERA, fps: 0, lop: true } } })]).done;
    expect([code, log.trim().split('\n').length]).toEqual([2, 2]);
  });

  describeUnless(lacking('dot'), 'with Graphviz', () => {
    test('draws a diagram', async () => {
      const { stdout } = await framewire(['check', save({ nodes }), '--diagram']).done;
      const edges = execFileSync('dot', ['-Tplain'], { input: stdout, encoding: 'utf8' }).match(/^edge \w+ \w+/gm);
      expect(edges).toEqual(['edge camera small', 'edge small out']);
    });
  });
});

describe('what is shipped', () => {
  const schema = JSON.parse(readFileSync('config/schema.json', 'utf8'));
  const accepts = new Ajv({ strictTypes: false, strictRequired: false }).compile(schema);
  const manual = readFileSync('docs/configuration.md', 'utf8');

  test('the schema refuses unknown keys and words, and missing keys', () => {
    expect(accepts({ nodes: { camera: CAMERA, video: ENCODE } })).toBe(true);
    const wrong = [{ ...CAMERA, fsp: 1 }, { ...ENCODE, codec: 'vp9' }, { type: 'encode' }, { type: 'sink' }, {}];
    expect(wrong.filter((node) => accepts({ nodes: { node } }))).toEqual([]);
  });

  test.for(PROFILES)('the profile %s suits the schema, resolved too, and has no loose end', async (name) => {
    expect(await profileNames()).toEqual([...PROFILES, 'site', 'site-camera'].sort());
    expect(accepts(parse(readFileSync(`config/${name}.json`, 'utf8'))), JSON.stringify(accepts.errors)).toBe(true);
    expect(accepts({ nodes: await resolved(name) }), JSON.stringify(accepts.errors)).toBe(true);
  });

  test('the profile site-camera does too, once it has a model', async () => {
    const detect = { model: resolve('examples/vision-runtime.yaml'), runtime: resolve('examples/vision-runtime.js') };
    const nodes = { detect, disk: { clips: { on: { labels: ['square'] } } } };
    expect(accepts(parse(readFileSync('config/site-camera.json', 'utf8'))), JSON.stringify(accepts.errors)).toBe(true);
    expect(accepts({ nodes: await resolved(save({ extends: 'site-camera', nodes })) })).toBe(true);
    expect((await framewire(['check', 'site-camera']).done).log).toMatch(/model\.onnx/);
  });

  test("the standard profile's defaults are those of the flags and the library", async () => {
    const { video, web } = await resolved(
      save({
        nodes: { camera: CAMERA, video: ENCODE, web: { type: 'http', input: 'camera' } },
      }),
      LOOSE,
    );
    expect(video.bitrate).toBe(`${DEFAULT_BITRATE / 1e6}M`);
    expect(web).toMatchObject({ host: DEFAULT_HOST, port: DEFAULT_PORT, maxViewers: VIEWERS.usual });
  });

  test("the manual's examples are valid", async () => {
    const examples = [...manual.matchAll(/```json\n(\{\n.*?)```/gs)];
    expect(examples.length).toBeGreaterThan(1);
    for (const [, text] of examples) expect(await resolved(save(text))).toHaveProperty('camera');
  });
});
