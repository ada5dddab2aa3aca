import { mkdirSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseBytes, parseDuration, parseFileMode, parseRate, parseResolution } from '../../dist/base/values.js';
import { choose } from '../../dist/capture/offers.js';
import { inbox } from '../../dist/ipc/channel.js';
import * as hot from '../../dist/ipc/hot-messages.js';
import * as wire from '../../dist/ipc/protocol.js';
import { arrange, describe as describeStream } from '../../dist/media/description.js';
import { formatNamed, FORMATS, fourccCode } from '../../dist/media/formats.js';
import { parseY4mHeader } from '../../dist/media/y4m.js';
import { allocatorsFor } from '../../dist/memory/allocators.js';
import { listHeaps } from '../../dist/memory/heaps.js';
import { HELLO } from '../support/peer.js';
import { scratch } from '../support/processes.js';
import { message as rawMessage, WELCOME } from '../support/wire.js';

const SEEDED = { seed: 20, numRuns: 300 };
const side = fc.integer({ min: 1, max: 4000 });
const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const u64 = fc.bigInt({ min: 0n, max: 2n ** 64n - 1n });
const rawFormat = fc.constantFrom(...FORMATS.filter((format) => format.planes.length > 0));
const description = fc.tuple(rawFormat, side, side, u64).map(([format, width, height, modifier]) => {
  const picture = { width, height, format: format.name, fps: 25 };
  return describeStream(picture, arrange(format, width, height).planes, { kind: 'dmabuf', modifier });
});

/** A FRAME as docs/protocol.md lays it out. */
function frameMessage({ sequence, published, slot, generation }, { keyframe, timestamp, sourceSequence, extents }) {
  const message = wire.start(wire.Type.frame, 80);
  message.writeUInt32LE(Number(keyframe), 4);
  [BigInt(sequence), timestamp, published].forEach((value, at) => message.writeBigUInt64LE(value, 8 + 8 * at));
  const words = [sourceSequence, slot, generation, 0, ...extents.flatMap(({ offset, size }) => [offset, size])];
  words.forEach((value, at) => message.writeUInt32LE(value, 32 + 4 * at));
  return message;
}

const { encodeRelease } = hot;
const decodeFrame = (message, format) => hot.decodeFrame(message.copy(inbox), format);

describe('the wire format', () => {
  test('has the bytes that docs/protocol.md gives', () => {
    const hello = wire.encodeHello({ ...HELLO, name: 'cam', mode: 'queue', queue: 8, modifiers: [0n] });
    expect(hello.toString('hex')).toBe('0100000046574952010000020200080003000000030001000000000000000000' + '63616d');
    expect(encodeRelease(2 ** 32 + 5, true).toString('hex')).toBe('02000000010000000500000001000000');
    expect(wire.decodeWelcome(Buffer.from('100000004657495201000100', 'hex'))).toMatchObject({ formatFollows: true });
    const picture = { width: 1280, height: 720, format: 'NV12', fps: 30 };
    const format = describeStream(picture, arrange(formatNamed('NV12'), 1280, 720).planes, { kind: 'memfd' });
    expect(wire.encodeFormat(format).toString('hex')).toBe(
      '120000000000000000050000d00200004e5631324e5631320000000000000000' +
        '1e000000010000000301020201020000' +
        '000000000005000000050000d0020000' +
        '00000000000500000005000068010000'.padEnd(96, '0'),
    );
    const frame =
      '1400000001000000010000000000000002000000000000000300000000000000' +
      '040000000500000006000000000000000700000008000000'.padEnd(96, '0') +
      '0900000000000000';
    expect(decodeFrame(Buffer.from(frame, 'hex'), format)).toMatchObject({
      sequence: 1,
      timestamp: 2n,
      published: 3n,
      sourceSequence: 4,
      slot: 5,
      generation: 6,
      wallClock: 9n,
      keyframe: true,
      extents: [
        { offset: 7, size: 8 },
        { offset: 0, size: 0 },
      ],
    });
  });

  test('carries every format and frame there and back', () => {
    const facts = fc.record({ sequence: fc.maxSafeNat(), published: u64, slot: u32, generation: u32 });
    const property = fc.property(description, facts, u64, u32, (format, lease, timestamp, number) => {
      expect(wire.decodeFormat(wire.encodeFormat(format))).toEqual(format);
      const extents = format.planes.map((_, index) => ({ offset: number, size: index }));
      const content = { keyframe: number % 2 === 0, timestamp, sourceSequence: number, extents };
      expect(decodeFrame(frameMessage(lease, content), format)).toMatchObject({
        ...lease,
        ...content,
        description: format,
      });
      expect(encodeRelease(lease.sequence, false).readBigUInt64LE(8)).toBe(BigInt(lease.sequence));
    });
    fc.assert(property, SEEDED);
  });

  test('answers a damaged message with a result or a protocol error, and nothing else', () => {
    const damage = fc.array(fc.tuple(fc.nat(120), fc.nat(255)), { maxLength: 4 });
    const property = fc.property(description, damage, fc.nat(150), (format, changes, length) => {
      for (const [message, decode] of [
        [wire.encodeHello({ ...HELLO, modifiers: [1n] }), wire.decodeHello],
        [wire.encodeFormat(format), wire.decodeFormat],
        [Buffer.from(WELCOME), wire.decodeWelcome],
        [
          Buffer.concat([rawMessage(12, { 0: wire.Type.end, 4: 1, 8: 3 }), Buffer.from('why')]),
          (m) => wire.decodeNotice(m, wire.ENDINGS),
        ],
        [rawMessage(8, { 0: wire.Type.buffer, 4: 1 }), (m) => wire.decodeNumber(m, wire.MAX_SLOTS - 1)],
        [wire.start(wire.Type.frame, 80), (m) => decodeFrame(m, format)],
      ]) {
        for (const [at, byte] of changes) message[at] = byte;
        try {
          decode(message.subarray(0, length));
        } catch (error) {
          expect(error.code).toBe('PROTOCOL_ERROR');
        }
      }
    });
    fc.assert(property, SEEDED);
  });
});

describe('the format table', () => {
  test('has no name twice', () => {
    const names = FORMATS.flatMap((format) => [format.name, ...format.aliases]);
    expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
  });

  test.each([
    ['nv12', 'NV12'],
    ['YUY2', 'YUYV'],
    ['I420', 'YU12'],
    ['NV12M', 'NM12'],
    ['mjpeg', 'MJPG'],
    ['pgAA', 'pgAA'],
    ['pGAA', 'pGAA'],
    ['Y16 ', 'Y16'],
  ])('reads %s as %s', (typed, name) => expect(formatNamed(typed).name).toBe(name));

  test('lays planes out with no overlap, whatever the size and padding', () => {
    const property = fc.property(rawFormat, side, side, fc.nat(9000), (format, width, height, stride) => {
      const { planes, extents, sizes } = arrange(format, width, height, [stride]);
      const ends = [];
      planes.forEach((plane, index) => {
        expect(plane.stride).toBeGreaterThanOrEqual(plane.rowBytes);
        expect(extents[index]).toEqual({ offset: ends[plane.descriptor] ?? 0, size: plane.stride * plane.rows });
        ends[plane.descriptor] = extents[index].offset + extents[index].size;
      });
      expect(sizes).toEqual(ends);
    });
    fc.assert(property, SEEDED);
  });
});

describe('values as people type them', () => {
  test.each([
    [parseResolution, '1280X720', { width: 1280, height: 720 }],
    [parseResolution, ' 1080P', { width: 1920, height: 1080 }],
    [parseRate, '30000/1001', { numerator: 30000, denominator: 1001 }],
    [parseRate, '12.5 fps', 12.5],
    [parseBytes, '1.5G', 1.5 * 2 ** 30],
    [parseBytes, '64 MiB', 2 ** 26],
    [parseDuration, '2.5', 2500],
    [parseDuration, '500ms', 500],
    [parseFileMode, '0660', 0o660],
  ])('%o of "%s"', (parse, text, value) => expect(parse(text)).toEqual(value));

  test.each([
    [parseResolution, '1920'],
    [parseRate, '-5'],
    [parseBytes, '1e9'],
    [parseDuration, '99d'],
    [parseFileMode, '999'],
  ])('%o refuses "%s"', (parse, text) => expect(() => parse(text)).toThrow(/^Expected/));

  test('a Y4M header gives a sound picture or a file error', () => {
    const field = fc
      .tuple(fc.constantFrom(...'WHFCIAX'), fc.stringMatching(/^[0-9:mono-]{0,8}$/))
      .map((f) => f.join(''));
    const property = fc.property(fc.array(field, { maxLength: 3 }), (fields) => {
      try {
        const { width, height, format } = parseY4mHeader(`YUV4MPEG2 ${fields.join(' ')} W4 H2`);
        expect(arrange(formatNamed(format), width, height).sizes[0]).toBeGreaterThan(0);
      } catch (error) {
        expect(error.code).toBe('FILE_INVALID');
      }
    });
    fc.assert(property, SEEDED);
  });
});

describe("a webcam's offers", () => {
  const size = (width, height, fps) => ({
    minWidth: width,
    maxWidth: width,
    stepWidth: 1,
    minHeight: height,
    maxHeight: height,
    stepHeight: 1,
    rates: [{ min: fps, max: fps }],
  });
  const offer = (format, ...sizes) => ({ format, fourcc: fourccCode(format), supported: true, sizes });
  const offers = [
    offer('MJPG', size(1920, 1080, 30), size(640, 480, 30)),
    offer('YUYV', size(1920, 1080, 5), size(640, 480, 30)),
  ];
  const pick = (wish) => {
    const usual = { size: { width: 1920, height: 1080 }, sizeMatters: false, fps: 30 };
    const { offer, width } = choose('cam', offers, { ...usual, ...wish });
    return `${offer.format} ${width}`;
  };

  test('give raw frames at the full rate, unless the size was named', () => {
    expect([pick({}), pick({ fps: 5 }), pick({ sizeMatters: true })]).toEqual(['YUYV 640', 'YUYV 1920', 'MJPG 1920']);
  });

  test('are listed when the format is not among them', () => {
    expect(() => pick({ format: formatNamed('NV12') })).toThrow('has no NV12. It offers: MJPG YUYV.');
  });
});

test('heaps are found under each name that kernels use, and odd ones only when named', () => {
  const directory = `${scratch()}/dma_heap`;
  mkdirSync(directory);
  for (const name of ['system', 'secure', 'linux,cma-uncached', 'linux,cma', 'vendor'])
    writeFileSync(`${directory}/${name}`, '');
  const names = (option, filledBy = 'device') =>
    allocatorsFor(option, filledBy, listHeaps(directory)).map((a) => a.name);
  expect(names('auto')).toEqual(['heap:linux,cma', 'heap:linux,cma-uncached', 'heap:system', 'udmabuf', 'memfd']);
  expect(names('heap', 'cpu')[0]).toBe('heap:system');
  expect(names('heap:cma')[0]).toBe('heap:linux,cma');
  expect(allocatorsFor('heap:secure', 'device', listHeaps(directory))).toMatchObject([{ secure: true }]);
});
