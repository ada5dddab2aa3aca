import { execFileSync } from 'node:child_process';
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { loadImage } from 'framewire/image';
import { expect, test } from 'vitest';
import { readStillHeader } from '../../dist/image/still-header.js';
import { ffmpeg, NO_FFMPEG, NO_SOFTWARE_CODECS, pixelsOf, psnr } from '../support/ffmpeg.js';
import { packed } from '../support/frames.js';
import { scratch } from '../support/processes.js';
import { describeUnless, lackingModules, PYTHON } from '../support/tools.js';

function still(name, pixels, filter = 'null') {
  const file = `${scratch()}/${name}`;
  ffmpeg(
    '-f',
    'lavfi',
    '-i',
    'testsrc2=96x64',
    '-vf',
    `format=gbrp,gblur,scale=95:63,${filter}`,
    '-frames:v',
    1,
    '-q:v',
    2,
    '-pix_fmt',
    pixels,
    file,
  );
  return file;
}

async function loaded(source) {
  const frame = await loadImage(source);
  const { width, height, format } = frame;
  const bytes = packed(frame);
  frame.release();
  return { width, height, format, bytes };
}

/** A picture with EXIF that names a make and then an orientation. Odd ones are big-endian. */
function oriented(picture, orientation) {
  const tiff = Buffer.from(
    orientation % 2
      ? `4d4d002a000000080002010f00020000000461626300011200030000000100${orientation.toString(16).padStart(2, '0')}000000000000`
      : `49492a000800000002000f01020004000000616263001201030001000000${orientation.toString(16).padStart(2, '0')}00000000000000`,
    'hex',
  );
  if (picture[0] === 0xff) {
    const segment = Buffer.from([0xff, 0xe1, 0, tiff.length + 8, ...Buffer.from('Exif\0\0'), ...tiff]);
    return Buffer.concat([picture.subarray(0, 2), segment, picture.subarray(2)]);
  }
  const chunk = Buffer.from([0, 0, 0, tiff.length, ...Buffer.from('eXIf'), ...tiff]);
  // A gzip file ends with the same checksum, and a length.
  const checksum = gzipSync(chunk.subarray(4)).subarray(-8, -4).reverse();
  return Buffer.concat([picture.subarray(0, 33), chunk, checksum, picture.subarray(33)]);
}

const KINDS = [
  ['a.jpg', 'yuvj420p'],
  ['a.png', 'rgb24'],
];
const READ_UPRIGHT = 'import sys, cv2\nfor name in sys.argv[1:]: cv2.imwrite(name + ".ppm", cv2.imread(name))';

describeUnless(NO_FFMPEG ?? NO_SOFTWARE_CODECS ?? lackingModules({ cv2: 'python3-opencv' }), 'loadImage', () => {
  test.each([
    ...['rgb24', 'gray', 'gray16be', 'rgb48be', 'monob'].map((pixels) => ['a.png', pixels, 'RGB3']),
    ...['rgba', 'ya8', 'pal8'].map((pixels) => ['a.png', pixels, 'AB24']),
  ])('reads %s of %s as %s', async (name, pixels, format) => {
    const file = still(
      name,
      pixels,
      pixels.includes('a8') || pixels === 'rgba' ? 'format=rgba,colorchannelmixer=aa=0.5' : 'null',
    );
    const { bytes, ...picture } = await loaded(file);
    expect(picture).toEqual({ width: 95, height: 63, format });
    const theirs = pixelsOf(
      file,
      format === 'RGB3' ? 'rgb24' : 'rgba',
      '-sws_flags',
      'bilinear+accurate_rnd+full_chroma_int',
    );
    expect(psnr(bytes, theirs)).toBeGreaterThan(45);
  });

  test.each(['yuvj420p', 'yuvj422p', 'yuvj444p'])(
    'reads a JPEG of %s with odd sides as OpenCV does',
    async (pixels) => {
      const file = still('a.jpg', pixels);
      execFileSync(PYTHON, ['-c', READ_UPRIGHT, file]);
      const { bytes, ...picture } = await loaded(file);
      expect(picture).toEqual({ width: 95, height: 63, format: 'RGB3' });
      expect(psnr(bytes, readFileSync(`${file}.ppm`).subarray(-bytes.length))).toBeGreaterThan(45);
    },
  );

  test.each(KINDS)('turns %s upright, as OpenCV does, for all eight orientations', async (kind, pixels) => {
    const file = still(kind, pixels, 'scale=96:64');
    const names = Array.from({ length: 8 }, (_, index) => `${file}.${index + 1}`);
    names.forEach((name, index) => writeFileSync(name, oriented(readFileSync(file), index + 1)));
    execFileSync(PYTHON, ['-c', READ_UPRIGHT, ...names]);
    for (const [index, name] of names.entries()) {
      const { width, height, bytes } = await loaded(name);
      expect([width, height]).toEqual(index >= 4 ? [64, 96] : [96, 64]);
      expect(psnr(bytes, readFileSync(`${name}.ppm`).subarray(-bytes.length)), name).toBeGreaterThan(40);
    }
  });

  test('takes a path, a URL or bytes', async () => {
    const file = still('a.png', 'rgb24');
    const [first, ...others] = await Promise.all(
      [file, pathToFileURL(file), new Uint8Array(readFileSync(file))].map(loaded),
    );
    expect(others).toEqual([first, first]);
  });

  test('says what is wrong with a file', async () => {
    const [jpeg, png] = [readFileSync(still('a.jpg', 'yuvj420p')), readFileSync(still('a.png', 'rgb24'))];
    const [huge, fifo, vast] = [`${scratch()}/huge.png`, `${scratch()}/fifo`, Buffer.from(png)];
    writeFileSync(huge, png);
    truncateSync(huge, 2 ** 28 + 1);
    execFileSync('mkfifo', [fifo]);
    vast.writeUInt32BE(100_000, 16);
    for (const [source, code, message] of [
      [`${scratch()}/absent.jpg`, 'SOURCE_NOT_FOUND', /no such file/],
      [scratch(), 'FILE_INVALID', /not a regular file/],
      [fifo, 'FILE_INVALID', /not a regular file/],
      [huge, 'FILE_INVALID', /limit of 256 MiB/],
      [vast, 'FILE_INVALID', /100000x63, over the limit/],
      [Buffer.from('GIF89a'), 'FILE_INVALID', /not a whole JPEG or PNG/],
      [Buffer.alloc(0), 'FILE_INVALID', /not a whole JPEG or PNG/],
      [jpeg.subarray(0, jpeg.length / 2), 'FILE_INVALID', /damaged or cut short/],
      [png.subarray(0, png.length / 2), 'FILE_INVALID', /damaged or cut short/],
      [42, 'INVALID_ARGUMENT', /a path or a Uint8Array/],
    ]) {
      await expect(loadImage(source), String(message)).rejects.toMatchObject({
        code,
        message: expect.stringMatching(message),
      });
    }
  });

  test('no damage to a header makes its parser throw', () => {
    const pictures = KINDS.map((kind) => readFileSync(still(...kind)).subarray(0, 900));
    const originals = pictures.flatMap((picture) => [oriented(picture, 5), oriented(picture, 6)]);
    const changes = fc.array(fc.tuple(fc.nat(120), fc.nat(255)), { maxLength: 6 });
    const property = fc.property(fc.constantFrom(...originals), changes, fc.nat(900), (original, damage, length) => {
      const bytes = Buffer.from(original);
      for (const [at, value] of damage) bytes[at] = value;
      expect([1, 2, 3, 4, 5, 6, 7, 8]).toContain(readStillHeader(bytes.subarray(0, length))?.orientation ?? 1);
    });
    fc.assert(property, { seed: 7, numRuns: 5000 });
  });
});
