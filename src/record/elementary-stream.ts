// Reads an H.264 or H.265 file picture by picture, in bounded memory.
import type { FileHandle } from 'node:fs/promises';
import { assertDefined } from '../base/errors.js';
import { damagedStream } from '../codec/bit-reader.js';
import type { VideoCodec } from '../codec/bitstream.js';
import { lastStartCode, nextStartCode, splitNals, type Syntax } from '../codec/syntax.js';

const CHUNK_BYTES = 2 ** 21;
/** A chunk may hold 100,000 tiny units, whose views would take far more memory than their bytes. */
const BATCH_BYTES = 2 ** 18;
export const MAX_PICTURE_BYTES = 64 * 2 ** 20;

/**
 * Yields batches of NAL units. A batch is valid until the next is asked for, as the same memory is then read into again.
 * `onRead` hears how far the file has been read.
 */
export async function* readNals(file: FileHandle, onRead: (position: number) => void): AsyncGenerator<Buffer[]> {
  let data = Buffer.allocUnsafe(CHUNK_BYTES);
  let kept = 0;
  for (let position = 0; ;) {
    const { bytesRead } = await file.read(data, kept, data.length - kept, position);
    if (bytesRead === 0) break;
    onRead((position += bytesRead));
    const filled = data.subarray(0, kept + bytesRead);
    const last = Math.max(0, lastStartCode(filled));
    for (let start = 0; start < last;) {
      const end = start + BATCH_BYTES < last ? nextStartCode(filled, start + BATCH_BYTES) : last;
      yield splitNals(filled.subarray(start, end));
      start = end;
    }
    kept = filled.length - last;
    if (kept > MAX_PICTURE_BYTES) throw damagedStream(`it has ${MAX_PICTURE_BYTES} bytes with no start code`);
    if (2 * kept > data.length) data = Buffer.allocUnsafe(2 * data.length);
    filled.copy(data, 0, last);
  }
  yield splitNals(data.subarray(0, kept));
}

/** Goes by the first sequence header within the limit for a picture. */
export async function detectCodec(file: FileHandle): Promise<VideoCodec | undefined> {
  let position = 0;
  for await (const nals of readNals(file, (read) => (position = read))) {
    for (const nal of nals) {
      if (nal.length > 6 && nal.readUInt16BE(0) === 0x4001 && nal.readUInt16BE(4) === 0xffff) return 'h265';
      if (nal.length > 6 && ((nal[0] ?? 0) & 0x9f) === 7 && [66, 77, 88, 100, 110, 122, 244, 44].includes(nal[1] ?? 0))
        return 'h264';
    }
    if (position > MAX_PICTURE_BYTES) break;
  }
  return undefined;
}

/** Groups NAL units into access units, batch by batch. A batch is valid until the next is asked for. */
export async function* readPictures(batches: AsyncIterable<Buffer[]>, syntax: Syntax): AsyncGenerator<Buffer[][]> {
  let picture: Buffer[] = [];
  let bytes = 0;
  let hasSlice = false;
  /** How many of the picture's units are copies, which outlast their batch. */
  let copied = 0;
  for await (const nals of batches) {
    const whole: Buffer[][] = [];
    for (const nal of nals) {
      const kind = syntax.kindOf(nal);
      if (hasSlice && (kind === 'slice' ? syntax.isFirstSlice(nal) : kind !== 'other')) {
        whole.push(picture);
        picture = [];
        bytes = copied = 0;
        hasSlice = false;
      }
      picture.push(nal);
      hasSlice ||= kind === 'slice';
      // A tiny unit takes far more memory than its bytes.
      bytes += Math.max(nal.length, 1024);
      if (bytes > MAX_PICTURE_BYTES) throw damagedStream(`it has a picture of more than ${MAX_PICTURE_BYTES} bytes`);
    }
    yield whole;
    for (; copied < picture.length; copied++) picture[copied] = Buffer.from(assertDefined(picture[copied]));
  }
  yield [picture];
}
