// Whatever a file or a camera holds, a parser gives a sound result or a file error. The wire protocol's turn is in
// parsers.test.js and test/sharing/bad-peers.test.js.
import { writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { openFile } from '../../dist/sources/file-source.js';
import { Bitstream } from '../../dist/codec/bitstream.js';
import { completeJpeg } from '../../dist/codec/jpeg.js';
import { joinNals, splitNals } from '../../dist/codec/syntax.js';
import { detectCodec, readNals, readPictures } from '../../dist/record/elementary-stream.js';
import { packed } from '../support/frames.js';
import { scratch } from '../support/processes.js';

const runs = (numRuns) => ({ seed: 11, numRuns });
const bytesOf = (byte, maxLength) => fc.array(byte, { maxLength, size: 'max' }).map((list) => Buffer.from(list));
const expectFileError = (error) => expect(error.code, error.stack).toBe('FILE_INVALID');

async function withFile(path, data, body) {
  writeFileSync(path, data);
  const file = await open(path);
  return body(file).finally(() => file.close());
}

describe('Annex B', () => {
  const noise = bytesOf(fc.oneof(fc.constantFrom(0, 0, 0, 1, 3), fc.nat(255)), 60);

  test('is split as a regular expression splits it, and joins up again', () => {
    const property = fc.property(noise, (data) => {
      const pieces = data.toString('hex').replace(/../g, '$& ').split('00 00 01 ').slice(1);
      const expected = pieces.map((piece) => piece.replace(/(00 )+$/, '').replaceAll(' ', '')).filter(Boolean);
      const nals = splitNals(data);
      expect(nals.map((nal) => nal.toString('hex'))).toEqual(expected);
      expect(splitNals(joinNals(nals))).toEqual(nals);
    });
    fc.assert(property, runs(2000));
  });

  test('gives the same units wherever the reads of a file cut it', async () => {
    const path = `${scratch()}/stream`;
    const property = fc.asyncProperty(noise, fc.nat(60), async (data, back) => {
      const whole = Buffer.concat([joinNals([Buffer.alloc(2 ** 21 - 4 - back, 9)]), data]);
      const nals = [];
      await withFile(path, whole, async (file) => {
        for await (const batch of readNals(file, () => undefined)) nals.push(...batch.map((nal) => Buffer.from(nal)));
      });
      expect(joinNals(nals).equals(joinNals(splitNals(whole)))).toBe(true);
    });
    await fc.assert(property, runs(60));
  });
});

describe.each([
  ['h264', [[0x67, 66], [0x67, 100], [0x68], [0x65], [0x41], [0x06], [0x09]]],
  [
    'h265',
    [
      [0x40, 1],
      [0x42, 1, 1, ...Array(12).fill(1)],
      [0x42, 1],
      [0x44, 1],
      [0x26, 1],
      [0x02, 1],
      [0x4e, 1],
    ],
  ],
])('%s of random parameter sets and slices', (codec, headers) => {
  // Mostly short Exp-Golomb codes, which get deep into a header, and now and then a huge one.
  const golomb = (value) => (value + 1).toString(2).padStart(2 * (value + 1).toString(2).length - 1, '0');
  const value = fc.oneof(
    { weight: 12, arbitrary: fc.nat(2) },
    { weight: 3, arbitrary: fc.nat(300) },
    fc.nat(2 ** 31 - 1),
  );
  const body = fc
    .array(value, { maxLength: 90, size: 'max' })
    .map((values) => values.map(golomb).join('').match(/.{8}/g) ?? []);
  const unit = fc
    .tuple(fc.constantFrom(...headers), body)
    .map(([header, octets]) => Buffer.from([...header, ...octets.map((bits) => parseInt(bits, 2))]));

  test('gives a picture of a sound size, or a file error', () => {
    const reached = { sequences: 0, keyframes: 0 };
    const property = fc.property(fc.array(unit, { maxLength: 30, size: 'max' }), (nals) => {
      const stream = new Bitstream(codec);
      for (const nal of nals) {
        let picture;
        try {
          picture = stream.accept([nal]);
          if (picture?.keyframe) stream.syntax.configuration(stream.parameterSets);
          if (picture) stream.syntax.orderOf(nal);
        } catch (error) {
          expectFileError(error);
        }
        reached.keyframes += picture?.keyframe ? 1 : 0;
      }
      if (!stream.sequence) return;
      reached.sequences++;
      const { width, height } = stream.sequence;
      expect([width, height].every((side) => Number.isInteger(side) && side > 0 && side <= 65_535)).toBe(true);
    });
    fc.assert(property, runs(1000));
    expect(Math.min(...Object.values(reached)), JSON.stringify(reached)).toBeGreaterThan(0);
  });

  test('is grouped into pictures with no unit lost', async () => {
    const path = `${scratch()}/stream`;
    const property = fc.asyncProperty(fc.array(unit), (nals) =>
      withFile(path, joinNals(nals), async (file) => {
        expect([undefined, 'h264', 'h265']).toContain(await detectCodec(file));
        const pictures = [];
        for await (const batch of readPictures(
          readNals(file, () => undefined),
          new Bitstream(codec).syntax,
        ))
          pictures.push(...batch.map((picture) => picture.map((nal) => Buffer.from(nal))));
        expect(pictures.flat()).toEqual(splitNals(joinNals(nals)));
      }),
    );
    await fc.assert(property, runs(200));
  });
});

test('any MJPEG frame is either refused or made whole, and a whole one stays as it is', () => {
  const filling = bytesOf(fc.oneof(fc.constantFrom(0xff, 0xd9, 0xda, 0), fc.nat(255)), 8);
  const segment = fc
    .tuple(fc.constantFrom(0xc0, 0xc4, 0xda, 0xdb, 0xe0, 0xd9, 0xff), filling, fc.constantFrom(0, 0, 0, 0, -2, 1, 200))
    .map(([marker, data, lie]) => Buffer.from([0xff, marker, 0, data.length + 2 + lie, ...data]));
  let whole = 0;
  const property = fc.property(fc.array(segment), filling, (segments, tail) => {
    const data = Buffer.concat([Buffer.from([0xff, 0xd8]), ...segments, tail]);
    const jpeg = completeJpeg(data);
    if (!jpeg) return;
    whole++;
    expect(jpeg.toString('hex')).toMatch(/^ffd8(..)*ffc4(..)*ffda(..)*ffd9$/);
    expect(jpeg.length).toBeLessThanOrEqual(data.length + 420);
    expect(completeJpeg(jpeg)).toEqual(jpeg);
  });
  fc.assert(property, runs(3000));
  expect(whole).toBeGreaterThan(100);
});

test('a damaged Y4M file gives only bytes that it has, and then ends or gives a file error', async () => {
  const path = `${scratch()}/clip.y4m`;
  const clip = `YUV4MPEG2 W4 H2 F30:1 Ip C420jpeg\n${['FRAME\nabcdefghijkl', 'FRAME Ip\nmnopqrstuvwx', 'FRAME\nABCDEFGHIJKL'].join('')}`;
  const edit = fc.tuple(
    fc.nat(clip.length),
    fc.nat(3),
    fc.constantFrom('', '\n', ' ', '0', '9', '\0', '\xff', ':', 'FRAME\n'),
  );
  let frames = 0;
  const property = fc.asyncProperty(fc.array(edit, { maxLength: 3 }), async (edits) => {
    const text = edits.reduce((so, [at, cut, put]) => so.slice(0, at) + put + so.slice(at + cut), clip);
    writeFileSync(path, text, 'latin1');
    const quiet = { info: () => undefined, warn: () => undefined };
    const source = await openFile(path, { unpaced: true, memory: 'memfd' }, quiet).catch(
      (error) => void expectFileError(error),
    );
    if (!source) return;
    const seen = [];
    const error = await new Promise((end) =>
      source.start({ frame: (frame) => seen.push(packed(frame).toString('latin1')), end }),
    );
    await source.close();
    if (error) expectFileError(error);
    for (const picture of seen) expect(text).toContain(`\n${picture}`);
    frames += seen.length;
  });
  await fc.assert(property, runs(300));
  expect(frames).toBeGreaterThan(100);
});
