// Wraps an H.264 or H.265 elementary stream in a plain, seekable MP4.
import { type FileHandle, open, stat } from 'node:fs/promises';
import { causeOf, codeOf, FramewireError, invalid, assertDefined } from '../base/errors.js';
import { quote } from '../base/text.js';
import { damagedStream } from '../codec/bit-reader.js';
import { Bitstream, type Unit, type VideoCodec } from '../codec/bitstream.js';
import { CODEC_NAMES } from '../codec/packet.js';
import type { PictureOrder } from '../codec/syntax.js';
import { type FrameRate, framesPerSecond, toFrameRate } from '../media/time.js';
import { detectCodec, readNals, readPictures } from './elementary-stream.js';
import { describeTrack, type Mp4Track } from './mp4/boxes.js';
import { checkOutput } from './output-file.js';
import { type PlainMp4, writePlainMp4 } from './mp4/plain.js';
import type { Entry } from './mp4/sample-index.js';

export interface ConvertOptions {
  codec?: VideoCodec;
  /** The default is the stream's own, or else 30. */
  fps?: FrameRate;
  overwrite?: boolean;
  signal: AbortSignal;
  onProgress(share: number): void;
}

export interface Converted {
  codec: VideoCodec;
  width: number;
  height: number;
  fps: number;
  frames: number;
  /** Pictures that no decoder could show: before the first keyframe, or with a damaged header. */
  skipped: number;
  bytes: number;
}

/** Undefined for a picture that cannot be shown. */
function place(stream: Bitstream, nals: Buffer[], started: boolean): { unit: Unit; order: PictureOrder } | undefined {
  const { syntax } = stream;
  try {
    const unit = stream.accept(nals);
    if (!unit || !(started || unit.keyframe)) return undefined;
    const order = syntax.orderOf(assertDefined(nals.find((nal) => syntax.kindOf(nal) === 'slice')));
    for (const nal of nals) syntax.notice?.(nal);
    return order.undecodable ? undefined : { unit, order };
  } catch (error) {
    if (codeOf(error) !== 'FILE_INVALID') throw error;
    return undefined;
  }
}

async function wrap(input: FileHandle, codec: VideoCodec, out: PlainMp4, options: ConvertOptions): Promise<Converted> {
  const stream = new Bitstream(codec);
  const { size } = await input.stat();
  const { index } = out;
  let first: { track: (changing: boolean) => Mp4Track; rate: FrameRate | undefined; version: number } | undefined;
  let firstField: Entry | undefined;
  let skipped = 0;
  const length = Buffer.alloc(4);
  const take = (nals: Buffer[]): void => {
    const picture = place(stream, nals, first !== undefined);
    if (!picture) {
      skipped += Number(nals.some((nal) => stream.syntax.kindOf(nal) === 'slice'));
      return;
    }
    first ??= { track: describeTrack(stream), rate: stream.sequence?.rate, version: stream.sequenceVersion };
    const { unit, order } = picture;
    // The two fields of a frame make one sample.
    const second = order.field ? firstField : undefined;
    const entry = second ?? { size: 0, keyframe: unit.keyframe, order: order.count, shown: undefined };
    if (!second) index.add(entry, order.restarts);
    firstField = order.field && !second ? entry : undefined;
    for (const nal of unit.nals) {
      entry.size += length.writeUInt32BE(nal.length) + nal.length;
      out.append(length);
      out.append(nal);
    }
  };
  const batches = readNals(input, (read) => options.onProgress(read / size));
  for await (const pictures of readPictures(batches, stream.syntax)) {
    options.signal.throwIfAborted();
    for (const nals of pictures) {
      take(nals);
      if (out.needsDrain()) await out.drain();
    }
  }
  if (!first) throw damagedStream('it has no keyframe with its parameter sets');

  const plausible = first.rate && framesPerSecond(first.rate) >= 1 && framesPerSecond(first.rate) <= 1000;
  const rate = options.fps ?? toFrameRate((plausible && first.rate) || 30);
  const track = first.track(stream.sequenceVersion !== first.version);
  const bytes = await out.finish(track, rate.numerator, rate.denominator);
  return {
    codec,
    width: track.width,
    height: track.height,
    fps: framesPerSecond(rate),
    frames: index.count,
    skipped,
    bytes,
  };
}

async function identify(input: FileHandle): Promise<VideoCodec> {
  const { buffer } = await input.read(Buffer.alloc(8), 0, 8, 0);
  if (buffer.includes('ftyp') || buffer.readUInt32BE() === 0x1a45dfa3)
    throw damagedStream('it is in a container already');
  const codec = await detectCodec(input);
  if (!codec) throw damagedStream('it has no H.264 or H.265 sequence header');
  return codec;
}

export async function convert(from: string, to: string, options: ConvertOptions): Promise<Converted> {
  const { overwrite = false } = options;
  if (!/\.mp4$/i.test(to)) throw invalid(`The output is an MP4, so its name ends in .mp4, and ${quote(to)} does not.`);
  const unreadable = (why: string, remedy: string): FramewireError =>
    new FramewireError('FILE_INVALID', `Cannot convert ${quote(from)}: ${why}. ${remedy}`);
  const input = await stat(from)
    .then((status) => (status.isFile() ? open(from) : Promise.reject(new Error('it is not a regular file'))))
    .catch((error: unknown) => Promise.reject(unreadable(causeOf(error), 'Check the path.')));
  try {
    await checkOutput(to, overwrite, from);
    const codec = await identify(input);
    if ((options.codec ?? codec) !== codec)
      throw invalid(`${quote(from)} is ${CODEC_NAMES[codec]}. Leave out --codec.`);
    return await writePlainMp4(to, overwrite, (out) => wrap(input, codec, out, options));
  } catch (error) {
    if (codeOf(error) !== 'FILE_INVALID') throw error;
    throw unreadable(causeOf(error), 'Give a raw .h264 or .h265 stream, as "framewire record" writes.');
  } finally {
    await input.close();
  }
}
