// Configuration files: their spellings, their errors, the profiles and the schema.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import Ajv from 'ajv';
import fc from 'fast-check';
import { parse } from 'jsonc-parser';
import { describe, expect, test } from 'vitest';
import { DEFAULT_BITRATE } from '../../dist/codec/settings.js';
import { VIEWERS } from '../../dist/net/http/limits.js';
import { DEFAULT_HOST, DEFAULT_PORT } from '../../dist/net/http/options.js';
import { jsonSchema } from '../../dist/pipeline/config/json-schema.js';
import { makePlan } from '../../dist/pipeline/config/plan.js';
import { NODES } from '../../dist/pipeline/config/schema.js';
import { withCode } from '../support/frames.js';
import { framewire, scratch } from '../support/processes.js';
import { describeUnless, lacking } from '../support/tools.js';
import { CAMERA, save, socket } from './support.js';

const resolved = async (...args) =>
  Object.fromEntries((await makePlan(...args)).nodes.map(({ id, config }) => [id, config]));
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
    ['indented with no-break spaces', TEXT.replaceAll('\n  ', '\n\u00a0\u00a0')],
    ['in UTF-16', utf16(`\uFEFF${TEXT}`)],
    ['in big-endian UTF-16', utf16(`\uFEFF${TEXT}`).swap16()],
    ['in UTF-16 without a mark', utf16(TEXT)],
  ])('%s is read', async ([, content]) => {
    expect((await resolved(save(content))).named.text).toBe('Tür // 1');
  });

  test.for([
    ['{ "nodes": {\n"a": {}\n"b": {} } }', /c\.json:3:1: A comma is missing/],
    [
      '{ "nodes": {\n"a": { "fps": 1,\n  "fps": 2 } } }',
      /c\.json:3:3: nodes\.a\.fps: .* twice, first at .*c\.json:2:8/,
    ],
    ['{ “nodes”: {} }', /c\.json:1:3: .*straight double quotes/],
    ['', /c\.json:1:1: A configuration is a JSON object/],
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
    await expect(makePlan(save(content))).rejects.toEqual(withCode('CONFIG_INVALID', message));
  });

  test('of any content gives a plan or a clear error', async () => {
    const keys = [...new Set(Object.values(NODES).flatMap(({ shape }) => Object.keys(shape))), '__proto__'];
    const value = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom('camera', 'a.mp4', '8M', '720p', 1, true));
    const type = fc.constantFrom(...Object.keys(NODES).filter((kind) => kind !== 'custom'));
    const node = fc.tuple(type, fc.dictionary(fc.constantFrom(...keys), value, { maxKeys: 2 }));
    const directory = scratch();
    const attempt = (content) =>
      makePlan(save(content, directory)).catch((error) => expect(error.code).toBe('CONFIG_INVALID'));
    const wrap = ([kind, own]) => ({ nodes: { camera: CAMERA, other: { type: kind, input: 'camera', ...own } } });
    await fc.assert(
      fc.asyncProperty(
        fc.oneof(node.map(wrap), fc.json(), fc.string()),
        async (content) => void (await attempt(content)),
      ),
      { seed: 4, numRuns: 400 },
    );
  });
});

test('values are taken as people type them, and get one spelling', async () => {
  const { camera, video, disk } = await resolved({
    nodes: {
      camera: { type: 'Source', device: 'test', resolution: '1080P', format: 'YUY2', fps: '30000/1001', loop: 'yes' },
      video: { ...ENCODE, codec: 'H.264', bitrate: 8000, gop: '15', level: 4.1, rateControl: 'CBR' },
      disk: { type: 'record', input: 'video', path: '/a/b.mp4', segment: 90, keep: '1536 MB' },
    },
  });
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
  [{ a: { type: 'http', input: 'camera', host: '0.0.0.0' } }, /nodes\.a: Anyone who can reach/],
  [{ a: { type: 'zmq', input: 'camera', bind: 'tcp://*:5555' } }, /nodes\.a: Other machines could watch/],
  [{ a: { type: 'custom', input: 'camera', module: 'gone.js' } }, /nodes\.a: Cannot load .*gone\.js/],
])('a graph that cannot work is refused before any device opens: %#', async ([nodes, message]) => {
  const file = save({ nodes: { camera: CAMERA, ...nodes } });
  const error = await makePlan(file).catch((thrown) => thrown);
  expect(error).toEqual(withCode('CONFIG_INVALID', message));
  expect(error.message).toMatch(/^\/.*c\.json:\d+:\d+: /);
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
  const result = await resolved(save({ extends: 'base.json', nodes }, directory));
  expect(Object.keys(result)).toEqual(['camera', 'a', 'b']);
  expect([result.camera.fps, result.camera.format]).toEqual([9, undefined]);
  expect(result.a).toMatchObject({ type: 'socket', path: `${directory}/camera.sock` });
  expect([result.b.gop, result.b.bitrate]).toEqual([7, undefined]);

  save('{ "extends": "standard",\n  "nodes": { "camera": { "fsp": 1 } } }', directory, 'base.json');
  await expect(makePlan(save({ extends: 'base.json' }, directory))).rejects.toThrow(/base\.json:2:26: .*"fps"/);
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

  test('the schema is what "npm run schema" makes', () => {
    expect(schema).toEqual(JSON.parse(JSON.stringify(jsonSchema())));
  });

  test('the schema refuses unknown keys and words, and missing keys', () => {
    expect(accepts({ nodes: { camera: CAMERA, video: ENCODE } })).toBe(true);
    const wrong = [{ ...CAMERA, fsp: 1 }, { ...ENCODE, codec: 'vp9' }, { type: 'encode' }, { type: 'sink' }, {}];
    expect(wrong.filter((node) => accepts({ nodes: { node } }))).toEqual([]);
  });

  test.for(PROFILES)('the profile %s suits the schema, resolved too, and has no loose end', async (name) => {
    expect(readdirSync('config')).toEqual([...PROFILES, 'schema'].sort().map((each) => `${each}.json`));
    expect(accepts(parse(readFileSync(`config/${name}.json`, 'utf8'))), JSON.stringify(accepts.errors)).toBe(true);
    expect(accepts(JSON.parse(JSON.stringify({ nodes: await resolved(name) }))), JSON.stringify(accepts.errors)).toBe(
      true,
    );
    expect((await makePlan(name)).warnings).toEqual([]);
  });

  test("the standard profile's defaults are those of the flags and the library", async () => {
    const { video, web } = await resolved({
      nodes: { camera: CAMERA, video: ENCODE, web: { type: 'http', input: 'camera' } },
    });
    expect(video.bitrate).toBe(`${DEFAULT_BITRATE / 1e6}M`);
    expect(web).toMatchObject({ host: DEFAULT_HOST, port: DEFAULT_PORT, maxViewers: VIEWERS.usual });
  });

  test('the manual names every key, and its examples are valid', async () => {
    for (const [kind, { shape }] of Object.entries(NODES)) {
      const section = manual.split(`### ${kind}\n`)[1].split('\n#')[0];
      const shared = /^(input|memory|budget|strideAlignment|mode|group|allow[UG]ids)$/;
      for (const key of Object.keys(shape)) expect(shared.test(key) ? manual : section, kind).toContain(`\`${key}\``);
    }
    const examples = [...manual.matchAll(/```json\n(\{\n.*?)```/gs)];
    expect(examples.length).toBeGreaterThan(1);
    for (const [, text] of examples) expect((await makePlan(save(text))).warnings).toEqual([]);
  });
});
