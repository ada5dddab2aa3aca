// What vim2m cannot show, on a stand-in: the multi-planar API, padded rows, cropping, rotation, and a device that fails.
import { Transformer } from 'framewire/image';
import { expect, onTestFinished, test } from 'vitest';
import { arrange } from '../../dist/media/description.js';
import { formatOfCode, fourccCode } from '../../dist/media/formats.js';
import { native, READABLE } from '../../dist/native/addon.js';
import { kernel } from '../../dist/v4l2/mem2mem.js';
import { packed } from '../support/frames.js';
import { frameOf } from '../support/layouts.js';
import { transformed } from '../support/transforms.js';

const { V4L2 } = native();
const [INPUT, RESULT] = [V4L2.BUF_TYPE_VIDEO_OUTPUT_MPLANE, V4L2.BUF_TYPE_VIDEO_CAPTURE_MPLANE];
const PLANE_ROOM = 2 ** 16;
const cookieOf = (type, plane) => (type === INPUT ? plane : 3) * PLANE_ROOM;

/** Takes NV12M and gives RGB3, in rows padded to 256 bytes. Its pixels come from the software back end. */
class StandIn {
  formats = {};
  controls = {};
  done = new Set();
  queued = new Set();

  constructor(fd, board) {
    this.board = board;
    this.region = new (native().Region)(fd);
    this.region.map(true);
    this.memory = Buffer.from(this.region.begin(true));
  }

  listFormats = async (type) => [{ fourcc: fourccCode(type === INPUT ? 'NM12' : 'RGB3') }];
  setControl = async (id, _, value) => void (this.controls[id] = Number(value));
  setCrop = async (crop) => (this.crop = { ...crop, x: crop.x & ~3 });
  requestBuffers = async (type, memory, count) => ({ count });
  queryBuffer = async (type) =>
    this.formats[type].planes.map(({ size }, at) => ({ cookie: cookieOf(type, at), length: size }));
  stream = async () => undefined;
  collect = async (type) => (this.done.delete(type) ? { index: 0, flags: 0 } : undefined);
  onEvents = (callback) => (this.callback = callback);
  watch = (events) => events && this.done.size > 0 && setImmediate(this.callback, READABLE);
  close = async () => void this.board.open--;

  async setFormat(type, format) {
    if (type === INPUT) this.crop = undefined;
    const { planes } = arrange(formatOfCode(format.fourcc), format.width, format.height, [256, 256]);
    return (this.formats[type] = { ...format, planes: planes.map((plane) => ({ ...plane, size: 256 * plane.rows })) });
  }

  rows(type) {
    return this.formats[type].planes.flatMap(({ rows, rowBytes }, plane) =>
      Array.from({ length: rows }, (_, row) =>
        this.memory.subarray(cookieOf(type, plane) + row * 256).subarray(0, rowBytes),
      ),
    );
  }

  async submit(type) {
    if (this.board.fault === 'error') throw Object.assign(new Error('input/output error'), { code: 'EIO' });
    if (this.queued.add(type).size < 2 || this.board.fault === 'hang') return;
    const [{ width, height }, result] = [this.formats[INPUT], this.formats[RESULT]];
    const frame = await frameOf(Buffer.concat(this.rows(INPUT)), { width, height, format: 'NV12' });
    const flips = this.board.flipsLast ? ['none', 'vertical'] : ['none', 'horizontal'];
    const turn = { flip: flips[this.controls[V4L2.CID_HFLIP] ?? 0], rotate: this.controls[V4L2.CID_ROTATE] };
    const options = { ...turn, crop: this.crop, width: result.width, height: result.height, format: 'RGB3' };
    const { bytes } = await transformed(frame, { ...options, backend: 'software' });
    frame.release();
    this.rows(RESULT).forEach((row, index) => bytes.copy(row, 0, index * row.length));
    this.done = this.queued;
    this.queued = new Set();
  }
}

function install(board = {}) {
  const original = { ...kernel };
  onTestFinished(() => void Object.assign(kernel, original));
  board.open = 0;
  kernel.describeMem2Mem = async () => [{ path: '/dev/video90', kind: 'converter' }];
  kernel.openDevice = async (path) => {
    const fd = await native().allocateMemfd('converter', 4 * PLANE_ROOM);
    const capabilities = { driver: 'stand-in', card: 'stand-in', flags: V4L2.CAP_VIDEO_M2M_MPLANE };
    board.open++;
    return { path, fd, handle: new StandIn(fd, board), capabilities };
  };
  return board;
}

async function picture() {
  const bytes = Buffer.from(Array.from({ length: 64 * 48 * 1.5 }, (_, at) => (at * 13) % 241));
  const frame = await frameOf(bytes, { width: 64, height: 48, format: 'NV12', memory: 'memfd' });
  onTestFinished(() => frame.release());
  return frame;
}

const RGB = { format: 'RGB3', memory: 'memfd' };

test.each([
  [{ crop: { x: 8, y: 4, width: 48, height: 36 }, flip: 'horizontal', rotate: 90 }],
  // It would move this crop, so the copy is cropped instead.
  [{ crop: { x: 6, y: 4, width: 48, height: 36 } }],
  [{ width: 40, height: 40, fit: 'letterbox', type: 'int8', text: 'A' }],
])('a converter does %j', async (options) => {
  const [board, frame] = [install(), await picture()];
  const { bytes, status } = await transformed(frame, { ...RGB, ...options });
  expect([status.backend, status.copies, board.open]).toEqual(['v4l2', 2, 0]);
  expect(bytes.equals((await transformed(frame, { ...RGB, ...options, backend: 'software' })).bytes)).toBe(true);
});

test('one that flips after it rotates is passed over', async () => {
  const board = install({ flipsLast: true });
  const { status } = await transformed(await picture(), { ...RGB, flip: 'horizontal', rotate: 90 });
  expect(status.backendReason).toContain('the wrong way round');
  expect(board.open).toBe(0);
});

test.each([
  ['error', /input\/output error/],
  ['hang', /No answer/],
])('after its %s the CPU takes over, and no frame is lost', async (fault, why) => {
  const [board, frame, transformer, warnings] = [install(), await picture(), new Transformer(RGB), []];
  onTestFinished(() => transformer.close());
  transformer.on('warning', (message) => warnings.push(message));
  await transformer.prepare(frame.description);
  const expected = (await transformed(frame, { ...RGB, backend: 'software' })).bytes;
  board.fault = fault;
  const result = await transformer.convert(frame);
  expect(packed(result).filter((value, at) => Math.abs(value - expected[at]) > 4)).toHaveLength(0);
  result.release();
  expect(warnings).toEqual([expect.stringMatching(why)]);
  expect([transformer.status().backendReason, board.open]).toEqual([expect.stringContaining('converter failed'), 0]);
});

test('one that was asked for fails the call, and is opened again for the next', async () => {
  const [board, frame, transformer] = [install(), await picture(), new Transformer({ ...RGB, backend: 'v4l2' })];
  onTestFinished(() => transformer.close());
  await transformer.prepare(frame.description);
  board.fault = 'error';
  await expect(transformer.convert(frame)).rejects.toMatchObject({ code: 'DEVICE_FAILED' });
  board.fault = undefined;
  (await transformer.convert(frame)).release();
  expect(transformer.status()).toMatchObject({ backend: 'v4l2', frames: 1 });
});
